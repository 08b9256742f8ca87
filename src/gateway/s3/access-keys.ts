// S3's access keys, kept as JSON records in a system pool. Only public calls are used, so a gateway's address will do.

import { randomBytes } from "node:crypto";
import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Cluster } from "../../model/api.js";

const KEY_POOL = "_s3-keys";
const RECORD_FORMAT = 1;
const ACCESS_KEY = /^SK[0-9A-F]{18}$/;
const BUCKET_NAME = /^[a-z\d][\w.-]{0,62}$/i;
const NAME_LENGTH_MAX = 200;
/** A removed key works for this long at most. */
const CACHE_MS = 3000;

export interface Credentials {
  accessKey: string;
  secretKey: string;
}

/** A key for all buckets that one gateway takes without asking the cluster, until the signal aborts. */
export interface StaticKey extends Credentials {
  until?: AbortSignal;
}

export interface Grant {
  readOnly: boolean;
  /** `null`: all buckets. */
  buckets: string[] | null;
}

export interface AccessKey extends Credentials, Grant {
  name: string;
  createdAtMs: number;
}

/** The system's own pools are not buckets, whatever the grant. */
export function reaches({ buckets }: Grant, bucket: string): boolean {
  return !bucket.startsWith("_") && (buckets === null || buckets.includes(bucket));
}

export async function createKey(cluster: Cluster, options: Partial<Grant> & { name?: string } = {}): Promise<AccessKey> {
  const { name = "", readOnly = false, buckets = null } = options;
  const misnamed = buckets?.find((bucket) => !BUCKET_NAME.test(bucket));
  if (misnamed !== undefined) throw invalid(`${quote(misnamed)} cannot be a bucket's name; give whole names, without wildcards`);
  if (name.length > NAME_LENGTH_MAX || /\p{Cc}/u.test(name))
    throw invalid(`a key's name is up to ${NAME_LENGTH_MAX} characters, none of them a control character`);
  const key = { ...newCredentials(), name, readOnly, buckets, createdAtMs: Date.now() };
  await storeKey(cluster, key);
  return key;
}

export function newCredentials(): Credentials {
  return { accessKey: `SK${randomBytes(9).toString("hex").toUpperCase()}`, secretKey: randomBytes(20).toString("hex") };
}

/** Fails with `CONDITION_FAILED` if the cluster has it already. */
export async function storeKey(cluster: Cluster, key: AccessKey): Promise<void> {
  await ensureKeyPool(cluster);
  await cluster.pool(KEY_POOL).put(key.accessKey, JSON.stringify({ format: RECORD_FORMAT, ...key }), { ifAbsent: true });
}

/** Oldest first, without their secrets. */
export async function listKeys(cluster: Cluster): Promise<Omit<AccessKey, "secretKey">[]> {
  if (!(await hasKeyPool(cluster))) return [];
  const keys: AccessKey[] = [];
  for await (const { key: accessKey } of cluster.pool(KEY_POOL).list()) {
    const key = await readKey(cluster, accessKey);
    if (key) keys.push(key);
  }
  return keys.sort((a, b) => a.createdAtMs - b.createdAtMs).map(({ secretKey, ...shown }) => shown);
}

export async function removeKey(cluster: Cluster, accessKey: string): Promise<void> {
  if (ACCESS_KEY.test(accessKey) && (await hasKeyPool(cluster)) && (await cluster.pool(KEY_POOL).delete(accessKey))) return;
  throw new StrewnError("NOT_FOUND", `there is no access key ${quote(accessKey)}; "strewn key ls" lists them`);
}

async function hasKeyPool(cluster: Cluster): Promise<boolean> {
  return (await cluster.listPools()).some(({ name }) => name === KEY_POOL);
}

/** Five replicas where they fit, so that the keys outlast the two failures that a 4+2 bucket does, and the loss of a zone. */
async function ensureKeyPool(cluster: Cluster): Promise<void> {
  if (await hasKeyPool(cluster)) return;
  const usable = (await cluster.status()).nodes.filter(({ state, draining }) => state !== "out" && !draining);
  const zones = usable.map(({ zone, id }) => zone || id);
  // Three of five in one zone would be a majority. With under three zones, no count avoids that.
  const places =
    new Set(zones).size < 3 ? zones : zones.filter((zone, at) => zones.slice(0, at).filter((other) => other === zone).length < 2);
  const replicas = places.length >= 5 ? 5 : Math.max(1, Math.min(3, usable.length));
  await cluster.createPool(KEY_POOL, { code: `x${replicas}` }).catch((error: unknown) => {
    if (!hasCode(error, "ALREADY_EXISTS")) throw error;
  });
}

async function readKey(cluster: Cluster, accessKey: string): Promise<AccessKey | undefined> {
  if (!ACCESS_KEY.test(accessKey)) return undefined;
  try {
    const { body } = await cluster.pool(KEY_POOL).get(accessKey);
    const { format, ...key } = JSON.parse(Buffer.from(body).toString()) as AccessKey & { format: number };
    if (format === RECORD_FORMAT) return key;
    throw new StrewnError("REFUSED", `the access key ${accessKey} was made by a newer Strewn; upgrade to use it`);
  } catch (error) {
    if (hasCode(error, "NOT_FOUND", "POOL_NOT_FOUND")) return undefined;
    throw error;
  }
}

export type KeyFinder = (accessKey: string) => Promise<(Credentials & Grant) | undefined>;

/** Remembers only keys that exist, so a new key works at once and guesses take no memory. */
export function keyFinder(cluster: Cluster, staticKey?: StaticKey): KeyFinder {
  const fixed = staticKey && { ...staticKey, readOnly: false, buckets: null };
  const cache = new Map<string, Promise<AccessKey | undefined>>();
  return async (accessKey) => {
    if (accessKey === fixed?.accessKey && !fixed.until?.aborted) return fixed;
    const cached = cache.get(accessKey);
    if (cached) return cached;
    const key = readKey(cluster, accessKey);
    const forget = (): void => {
      clearTimeout(expiry);
      if (cache.get(accessKey) === key) cache.delete(accessKey);
    };
    const expiry = setTimeout(forget, CACHE_MS).unref();
    cache.set(accessKey, key);
    key.then((found) => found || forget(), forget);
    return key;
  };
}

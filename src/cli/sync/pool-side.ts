import { createHash } from "node:crypto";
import { hasCode, StrewnError } from "../../base/errors.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import type { DirectPool } from "../../client/direct/direct-pool.js";
import { attributesForCopy, toStored } from "../../gateway/s3/attributes.js";
import { KEY_BYTES_MAX } from "../../model/checks.js";
import type { OpenObject } from "../../model/objects/get.js";
import type { StoredObject } from "../../model/objects/stored-object.js";
import type { PoolPlace } from "./place.js";
import { GoneError, type Content, type Destination, type Entry, type Source } from "./side.js";

/** The attribute in which a copy keeps its origin. Any other write to the key drops it. */
const ORIGIN = "origin";

/** The keys of a pool that start with a prefix. */
export class PoolSide implements Source, Destination {
  readonly troubles = [];
  readonly emptyFolders = new Set<string>();
  readonly label: string;
  readonly takesEmptyKey: boolean;

  private constructor(
    private readonly pool: DirectPool,
    private readonly prefix: string,
    private readonly ids: { cluster: string; pool: number },
    private readonly signal: AbortSignal,
  ) {
    this.label = prefix ? `${pool.name}/${prefix}` : pool.name;
    this.takesEmptyKey = prefix !== "";
  }

  static async open(cluster: DirectCluster, { pool: name, prefix }: PoolPlace, signal: AbortSignal): Promise<PoolSide> {
    const pool = cluster.pool(name);
    const { id } = await pool.entry();
    return new PoolSide(pool, prefix, { cluster: cluster.session.proposer.maps.current().clusterId, pool: id }, signal);
  }

  /** By ids, since two addresses may lead to one cluster. */
  overlaps(other: PoolSide): boolean {
    const isSamePool = this.ids.cluster === other.ids.cluster && this.ids.pool === other.ids.pool;
    return isSamePool && (this.prefix.startsWith(other.prefix) || other.prefix.startsWith(this.prefix));
  }

  async *list(): AsyncGenerator<Entry> {
    for await (const object of this.pool.scan({ prefix: this.prefix, signal: this.signal })) {
      yield { key: object.key.slice(this.prefix.length), size: object.size, origin: originOf(object), version: object.version };
    }
    await this.checkSamePool();
  }

  async *volumes(): AsyncGenerator<string> {
    for await (const { name } of this.pool.listVolumes({ signal: this.signal }))
      if (name.startsWith(this.prefix)) yield `${this.pool.name}/${name}`;
  }

  async read(key: string, use: (content: Content) => Promise<void>): Promise<void> {
    const opened = await this.pool
      .open(this.prefix + key, { signal: this.signal })
      .catch((error: unknown) => (hasCode(error, "NOT_FOUND") ? undefined : Promise.reject(error)));
    await this.checkSamePool();
    if (!opened) throw new GoneError();
    const { object, chunks } = opened;
    const { size, modifiedAtMs, metadata } = object;
    const { [ORIGIN]: _origin, ...attributes } = attributesForCopy(object);
    await use({ size, origin: originOf(object), modifiedAtMs, metadata, attributes, chunks: streamOf(chunks) });
  }

  async lacks(key: string): Promise<boolean> {
    const keyBytes = Buffer.byteLength(this.prefix + key);
    if (keyBytes === 0 || keyBytes > KEY_BYTES_MAX) return true;
    const isAbsent = await this.pool.stat(this.prefix + key, { signal: this.signal }).then(
      () => false,
      (error: unknown) => hasCode(error, "NOT_FOUND") || Promise.reject(error),
    );
    await this.checkSamePool();
    return isAbsent;
  }

  isObject(): boolean {
    return true;
  }

  prepare(): Promise<void> {
    return this.checkSamePool();
  }

  async write(key: string, content: Content, { listed }: { listed?: Entry }): Promise<void> {
    const { origin, metadata } = content;
    // A file gets the ETag that S3 would give it, so that all its copies agree.
    const md5 = content.attributes ? undefined : createHash("md5");
    async function* chunks(): AsyncGenerator<Uint8Array> {
      for await (const chunk of content.chunks) {
        md5?.update(chunk);
        yield chunk;
      }
    }
    const attributes = (): Record<string, string> => ({
      ...(md5 ? toStored({ etag: md5.copy().digest("hex") }) : content.attributes),
      [ORIGIN]: origin,
    });
    const condition = listed ? { ifVersion: listed.version } : { ifAbsent: true };
    await this.pool.store(this.prefix + key, chunks(), { ...condition, metadata, attributes, signal: this.signal });
    await this.checkSamePool();
  }

  async remove({ key, version }: Pick<Entry, "key" | "version">): Promise<void> {
    await this.pool.delete(this.prefix + key, { ifVersion: version, signal: this.signal });
  }

  /** A pool's writes are durable once they return. */
  async flush(): Promise<void> {}

  /** Each call finds its pool by name, and a new, empty pool of that name lacks every key. */
  private async checkSamePool(): Promise<void> {
    if ((await this.pool.entry()).id === this.ids.pool) return;
    throw new StrewnError(
      "REFUSED",
      `another pool has taken the name ${this.pool.name} during the sync; check it, and sync again`,
    );
  }
}

function originOf({ attributes, version }: StoredObject): string {
  return attributes[ORIGIN] ?? `object:${version}`;
}

async function* streamOf(chunks: OpenObject["chunks"]): AsyncGenerator<Uint8Array> {
  yield* chunks;
}

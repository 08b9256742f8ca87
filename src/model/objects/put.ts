import { joinChunks } from "../../base/bytes.js";
import { hasCode, messageOf, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { parseCode } from "../../coding/code.js";
import type { PoolEntry } from "../../map/types.js";
import { BLOCK_BYTES_MAX, encodePages, NO_BYTES, NO_PAGES } from "../../protocol/header.js";
import type { Header } from "../../protocol/messages.js";
import type { Outcome } from "../../protocol/proposer/in-doubt-accepts.js";
import type { Limits } from "../../protocol/proposer/proposer.js";
import type { CallOptions, PutOptions, Source } from "../api.js";
import { checkMetadata } from "../checks.js";
import { bodyBlockBytes, writeExtent } from "./extents.js";
import * as heads from "../head.js";
import type { Head, HeadChange, HeadRef, Value } from "../head.js";
import { nameGuard, putGuard } from "../pool-guards.js";
import type { Session } from "../session.js";
import { blocksOf, bytesOf } from "../source.js";
import { conditionFailed, conditionsHold, storedObject, type Conditions, type StoredObject } from "./stored-object.js";

const UPLOADS_PER_KEY_MAX = 256;
/** Tidying up after a failure must not hold the caller long; the note expires anyway. */
const ABANDON_TIMEOUT_MS = 1000;

export interface StoreOptions extends PutOptions, Conditions {
  /** Called once the source has ended, so it can give a checksum. If it throws, nothing is stored. */
  attributes?: () => Record<string, string>;
}

/** A source whose start has been read: all of it if it fits in a head, else its blocks from the first. */
export type Opened =
  { bytes: Uint8Array } | { blocks(blockBytes: number): AsyncIterable<Uint8Array>; isStarted: boolean; close(): void };

export async function openSource(pool: PoolEntry, source: Source, signal: AbortSignal | undefined): Promise<Opened> {
  if (typeof source === "string" || source instanceof Uint8Array) {
    source = bytesOf(source);
    if (source.length <= BLOCK_BYTES_MAX) return { bytes: source };
  }
  const cutAt = bodyBlockBytes(pool);
  const rest = blocksOf(source, cutAt, signal);
  const first: Uint8Array[] = [];
  for (let size = 0; size <= BLOCK_BYTES_MAX; size += first[first.length - 1].length) {
    const next = await rest.next();
    if (next.done) return { bytes: joinChunks(first) };
    first.push(next.value);
  }
  async function* all(): AsyncGenerator<Uint8Array> {
    opened.isStarted = true;
    while (first.length > 0) yield first.shift() as Uint8Array;
    yield* rest;
  }
  const opened = {
    blocks: (blockBytes: number) => (blockBytes === cutAt ? all() : blocksOf(all(), blockBytes)),
    isStarted: false,
    close: () => void rest.return(undefined).catch(() => undefined),
  };
  return opened;
}

export function attributesOf({ attributes }: Pick<StoreOptions, "attributes">): heads.Pair[] {
  const record = attributes?.() ?? {};
  checkMetadata(record);
  return heads.toPairs(record);
}

/** Stores a small object in its head. A larger one is noted there, written as body blocks, and then committed in the head. */
export async function putObject(
  session: Session,
  pool: PoolEntry,
  key: string,
  source: Opened,
  options: StoreOptions,
): Promise<StoredObject> {
  const { proposer } = session;
  const ref = heads.refOf(pool, heads.OBJECT + key);
  const valueOf = (size: number): Value => {
    const modifiedAtMs = Math.floor(proposer.clock.now());
    return { size, modifiedAtMs, metadata: heads.toPairs(options.metadata), attributes: attributesOf(options) };
  };
  if ("bytes" in source) {
    const stored = await commitValue(session, ref, valueOf(source.bytes.length), source.bytes, options);
    reportStored(options, stored.size);
    return stored;
  }
  const uploadId = heads.newUploadId(proposer);
  const expiryMs = (): number => proposer.maps.current().settings.uploadExpiryMs;
  await noteUpload(session, ref, uploadId, expiryMs(), options);
  const renew = (head: Head): Head | undefined =>
    heads.findLease(head.uploads, uploadId) && { ...head, uploads: heads.renewed(head.uploads, uploadId) };
  const stopRenewing = session.repeat(
    () => expiryMs() / 4,
    () => heads.amendHead(proposer, ref, renew, session.limits()),
  );
  try {
    const extent = await writeExtent(
      session,
      { pool, owner: ref.name, uploadId },
      "",
      source.blocks(bodyBlockBytes(pool)),
      options,
    );
    return await commitValue(session, ref, { ...valueOf(extent.size), uploadId, extent }, NO_BYTES, options).catch(
      (error: unknown) => {
        if (!hasCode(error, "NOT_FOUND")) throw error;
        throw new StrewnError("UNAVAILABLE", `the upload of ${quote(key)} stalled and expired; put it again`);
      },
    );
  } catch (error) {
    await heads.abandonUpload(proposer, ref, uploadId, proposer.within(ABANDON_TIMEOUT_MS)).catch(() => undefined);
    throw error;
  } finally {
    stopRenewing();
  }
}

function reportStored({ onProgress }: PutOptions, bytes: number): void {
  try {
    onProgress?.(bytes);
  } catch {
    // The write has happened, and an error would tell the caller that it has not.
  }
}

/** Notes an upload in the head, which keeps the sweeper off its blocks. Conditions that already fail, fail here. */
export async function noteUpload(
  session: Session,
  ref: HeadRef,
  uploadId: string,
  lifetimeMs: number,
  options: Conditions & CallOptions,
): Promise<void> {
  const { proposer } = session;
  const lease = { uploadId, lifetimeMs, renewals: 0, startedAtMs: Math.floor(proposer.clock.now()) };
  const note = (head: Head, header: Header): HeadChange | undefined => {
    const isAllowed = conditionsHold(options, ref.name, header, head) && head.uploads.length < UPLOADS_PER_KEY_MAX;
    return isAllowed ? { head: { ...head, uploads: [...head.uploads, lease] } } : undefined;
  };
  const step = (limits: Limits): Promise<Outcome> => heads.changeHead(proposer, ref, note, limits, { guard: putGuard(ref, 0) });
  const { applied, before } = await session
    .transfer(session.sending, 0, options.signal, step, { mayShed: true })
    .catch((error: unknown) => {
      // Whatever became of the note, the object is as it was.
      if (!hasCode(error, "OUTCOME_UNKNOWN")) throw error;
      throw new StrewnError(options.signal?.aborted ? "ABORTED" : "UNAVAILABLE", messageOf(error.cause));
    });
  if (applied) return;
  if (!conditionsHold(options, ref.name, before, heads.headOf(before))) throw conditionFailed(ref.name, before);
  throw new StrewnError("REFUSED", `${UPLOADS_PER_KEY_MAX} uploads of ${quote(ref.name.slice(1))} are under way; end some first`);
}

/** Makes a value current, with `bytes` as the head's pages. Throws `NOT_FOUND` if its upload is no longer noted. */
export async function commitValue(
  session: Session,
  ref: HeadRef,
  value: Value,
  bytes: Uint8Array,
  options: Conditions & CallOptions,
): Promise<StoredObject> {
  const { proposer } = session;
  const { uploadId } = value;
  const isNoted = (head: Head): boolean => !uploadId || Boolean(heads.findLease(head.uploads, uploadId));
  const step = (limits: Limits): Promise<Outcome> => {
    const { pages, offers } = encodePages(parseCode(proposer.pool(ref.pool).code), ref.name, bytes, proposer.random);
    const commit = (old: Head, base: Header): HeadChange | undefined => {
      if (!isNoted(old) || !conditionsHold(options, ref.name, base, old)) return undefined;
      const head = heads.withValue(proposer, old, value);
      if (!uploadId) return { head, pages };
      // An upload in parts leaves records, and perhaps parts, that the object does not need.
      return {
        head: value.extent ? { ...head, uploads: heads.withoutLease(head.uploads, uploadId) } : heads.retire(head, uploadId, 0),
        pages,
      };
    };
    // An upload was let in when it was noted, and its bytes are stored already.
    const guard = uploadId ? undefined : putGuard(ref, bytes.length);
    return heads.changeHead(proposer, ref, commit, limits, { offers, guard });
  };
  const mayShed = !uploadId;
  const { applied, before, header } = await session.transfer(session.sending, bytes.length, options.signal, step, { mayShed });
  if (applied) return storedObject(ref.name, header, { value, uploads: [], retired: [] }) as StoredObject;
  throw isNoted(heads.headOf(before)) ? conditionFailed(ref.name, before) : new StrewnError("NOT_FOUND", "the upload has ended");
}

/** Removes an object or a volume. Resolves to whether it existed. */
export async function removeValue(session: Session, ref: HeadRef, options: Conditions & CallOptions): Promise<boolean> {
  const { proposer } = session;
  const remove = (head: Head, base: Header): HeadChange | undefined =>
    head.value && conditionsHold(options, ref.name, base, head)
      ? { head: heads.withValue(proposer, head, undefined), pages: NO_PAGES }
      : undefined;
  const step = (limits: Limits): Promise<Outcome> => heads.changeHead(proposer, ref, remove, limits, { guard: nameGuard(ref) });
  const { applied, before } = await session.transfer(session.sending, 0, options.signal, step, { mayShed: true });
  if (!applied && !conditionsHold(options, ref.name, before, heads.headOf(before))) throw conditionFailed(ref.name, before);
  return applied;
}

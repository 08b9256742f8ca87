import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { PoolEntry } from "../../map/types.js";
import type { Header } from "../../protocol/messages.js";
import type { BlockRef } from "../../protocol/proposer/proposer.js";
import { readBlock, readHeader, WHOLE_BLOCK, type ByteRange } from "../../protocol/proposer/read.js";
import type { ReadOptions } from "../api.js";
import { readExtents } from "./extents.js";
import { amendHead, extentsOf, findLease, headOf, OBJECT, refOf, renewed, type Head, type Value } from "../head.js";
import type { Session } from "../session.js";
import { storedObject, type StoredObject } from "./stored-object.js";

/** A reader that takes nothing for this long no longer keeps a replaced body alive. */
const READER_IDLE_MS_MAX = 600_000;

export interface OpenOptions extends ReadOptions {
  /** The bytes to read, chosen from the very version that they will come from. May be called several times, and may throw. */
  range?: (object: StoredObject) => ByteRange;
}

export interface OpenObject {
  object: StoredObject;
  /** Cut to the object's end. */
  range: ByteRange;
  /** No body block is read, and no replaced body is kept from the sweeper, until this is iterated. */
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
}

/** The bytes to read of a head block: the range itself, or all of them if the object has a body, whose extents they may list. */
interface Selected extends ByteRange {
  object: StoredObject;
  value: Value;
  /** Of the object. */
  range: ByteRange;
}

/** Reads the head, which fixes the version. The blocks of a body are read as `chunks` is iterated. */
export async function openObject(session: Session, pool: PoolEntry, key: string, options: OpenOptions): Promise<OpenObject> {
  const ref = refOf(pool, OBJECT + key);
  const select = (header: Header): Selected => {
    const head = headOf(header);
    const object = storedObject(ref.name, header, head);
    if (!object || !head.value) throw new StrewnError("NOT_FOUND", `there is no key ${quote(key)} in pool ${pool.name}`);
    const { offset, length } = options.range?.(object) ?? WHOLE_BLOCK;
    if (offset > object.size)
      throw invalid(`the offset ${offset} is beyond the end of ${quote(key)}, which has ${object.size} bytes`);
    const range = { offset, length: Math.min(length, object.size - offset) };
    const inHead = head.value.uploadId && range.length > 0 ? WHOLE_BLOCK : range;
    return { offset: inHead.offset, length: inHead.length, object, value: head.value, range };
  };
  const light = options.consistency === "any";
  // One page is enough for a light look at the header.
  const expect = options.range
    ? light
      ? { range: { offset: 0, length: 1 }, blockBytes: 1 }
      : undefined
    : { range: WHOLE_BLOCK };
  const { selected, chunks } = await session
    .transfer(
      session.receiving,
      0,
      options.signal,
      (limits) => readBlock(session.proposer, ref, { select, expect, light }, limits),
      { mayShed: true },
    )
    .catch((error: unknown) => Promise.reject(withKeyNamed(key, error)));
  const { object, value, range } = selected;
  if (!value.uploadId || range.length === 0) return { object, range, chunks };
  const extents = extentsOf(value, chunks);
  const body = { pool, owner: ref.name, uploadId: value.uploadId };
  return {
    object,
    range,
    chunks: keepingAlive(session, ref, value.uploadId, readExtents(session, body, extents, range, options.signal)),
  };
}

function withKeyNamed(key: string, error: unknown): unknown {
  return hasCode(error, "DATA_LOST") ? new StrewnError("DATA_LOST", `${quote(key)} cannot be decoded: ${error.message}`) : error;
}

/** While the chunks are being taken, extends the grace of their body if it is replaced. */
async function* keepingAlive(
  session: Session,
  ref: BlockRef,
  uploadId: string,
  chunks: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const { proposer } = session;
  const key = ref.name.slice(1);
  const currentHead = async (): Promise<Head> => headOf((await readHeader(proposer, ref, session.limits())).header);
  const renew = (head: Head): Head | undefined =>
    findLease(head.retired, uploadId)?.lifetimeMs ? { ...head, retired: renewed(head.retired, uploadId) } : undefined;
  let takenAt = proposer.clock.elapsed();
  const release = session.repeat(
    () => Math.max(100, proposer.maps.current().settings.graceMs / 4),
    async () => {
      if (proposer.clock.elapsed() - takenAt > READER_IDLE_MS_MAX) return false;
      return (await currentHead()).value?.uploadId === uploadId || amendHead(proposer, ref, renew, session.limits());
    },
  );
  try {
    for await (const chunk of chunks) {
      takenAt = proposer.clock.elapsed();
      yield chunk;
    }
  } catch (error) {
    if (!hasCode(error, "NOT_FOUND", "DATA_LOST")) throw error;
    if ((await currentHead()).value?.uploadId === uploadId) throw withKeyNamed(key, new StrewnError("DATA_LOST", error.message));
    throw new StrewnError("UNAVAILABLE", `${quote(key)} was replaced or deleted while it was being read; read it again`);
  } finally {
    release();
  }
}

// Writes and reads runs of body blocks, several blocks at a time.

import { inParallel } from "../../base/concurrency.js";
import { StrewnError, throwIfAborted } from "../../base/errors.js";
import { parseCode } from "../../coding/code.js";
import type { PoolEntry } from "../../map/types.js";
import { BLOCK_BYTES_MAX, encodePages, groupOfName, NO_BYTES } from "../../protocol/header.js";
import { readBlock, type ByteRange } from "../../protocol/proposer/read.js";
import { createBlock } from "../../protocol/proposer/create.js";
import type { TransferOptions } from "../api.js";
import { bodyRef, type Extent } from "../head.js";
import { quotaGuard } from "../pool-guards.js";
import type { Session } from "../session.js";

const BODY_PAGE_BYTES = 256 << 10;
const BODY_BLOCK_BYTES_MIN = 1 << 20;
/** What one upload or download has under way. */
const WINDOW_BYTES = 8 << 20;

export function bodyBlockBytes(pool: PoolEntry): number {
  return Math.min(BLOCK_BYTES_MAX, Math.max(BODY_BLOCK_BYTES_MIN, parseCode(pool.code).dataPages * BODY_PAGE_BYTES));
}

/** The body that an extent belongs to. */
export interface Body {
  pool: PoolEntry;
  /** The name of its head. */
  owner: string;
  uploadId: string;
}

/** Resolves or rejects only when no block is under way any more. */
export async function writeExtent(
  session: Session,
  { pool, owner, uploadId }: Body,
  id: string,
  blocks: AsyncIterable<Uint8Array>,
  { signal, onProgress }: TransferOptions,
): Promise<Extent> {
  const { proposer } = session;
  const extent = { id, size: 0, blockBytes: bodyBlockBytes(pool), firstGroup: groupOfName(uploadId + id, pool.groups) };
  let storedBytes = 0;
  await inParallel(blocks, WINDOW_BYTES / extent.blockBytes, async (bytes) => {
    const ref = bodyRef(pool, uploadId, extent, extent.size / extent.blockBytes);
    extent.size += bytes.length;
    const guard = quotaGuard(extent.size);
    await session.transfer(session.sending, bytes.length, signal, (limits) => {
      const { pages, offers } = encodePages(parseCode(pool.code), ref.name, bytes, proposer.random);
      return createBlock(proposer, ref, { ...pages, tombstone: false, meta: NO_BYTES, owner, due: false }, offers, limits, guard);
    });
    storedBytes += bytes.length;
    onProgress?.(storedBytes);
  });
  return extent;
}

/** A part of one block. */
export interface Piece {
  index: number;
  range: ByteRange;
}

export function* piecesOf(blockBytes: number, { offset, length }: ByteRange): Generator<Piece> {
  for (let at = offset; at < offset + length;) {
    const range = { offset: at % blockBytes, length: Math.min(blockBytes - (at % blockBytes), offset + length - at) };
    yield { index: Math.floor(at / blockBytes), range };
    at += range.length;
  }
}

/** Throws `NOT_FOUND` if a block is gone. */
export async function* readExtents(
  session: Session,
  { pool, uploadId }: Body,
  extents: Extent[],
  wanted: ByteRange,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  const read = async (extent: Extent, { index, range }: Piece): Promise<Uint8Array[]> => {
    const blockBytes = Math.min(extent.blockBytes, extent.size - index * extent.blockBytes);
    const options = { select: () => range, expect: { range, blockBytes } };
    const { header, chunks } = await session.transfer(session.receiving, range.length, signal, (limits) =>
      readBlock(session.proposer, bodyRef(pool, uploadId, extent, index), options, limits),
    );
    if (header.length !== blockBytes) throw new StrewnError("NOT_FOUND", `block ${index} of the object is gone`);
    return chunks;
  };
  const ahead: Promise<Uint8Array[]>[] = [];
  let start = 0;
  for (const extent of extents) {
    const offset = Math.max(0, wanted.offset - start);
    const length = Math.min(extent.size, wanted.offset + wanted.length - start) - offset;
    start += extent.size;
    for (const piece of piecesOf(extent.blockBytes, { offset, length })) {
      throwIfAborted(signal);
      const chunks = read(extent, piece);
      // It is awaited in its turn, unless the reader has left by then.
      chunks.catch(() => undefined);
      ahead.push(chunks);
      if (ahead.length * extent.blockBytes >= WINDOW_BYTES) yield* await (ahead.shift() as Promise<Uint8Array[]>);
    }
  }
  while (ahead.length > 0) yield* await (ahead.shift() as Promise<Uint8Array[]>);
}

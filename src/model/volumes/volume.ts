import { constants } from "node:buffer";
import { inParallel } from "../../base/concurrency.js";
import { hasCode, invalid, StrewnError, throwIfAborted } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { parseCode } from "../../coding/code.js";
import type { PoolEntry } from "../../map/types.js";
import { BLOCK_BYTES_MAX, groupOfName, NO_PAGES } from "../../protocol/header.js";
import { listBlocks } from "../../protocol/proposer/list.js";
import { readHeader, type ByteRange } from "../../protocol/proposer/read.js";
import type { CallOptions, ReadOptions, Volume, VolumeInfo, VolumeOptions } from "../api.js";
import { readPart, type Patch, type VolumeBlock } from "./block-patch.js";
import { ChangeOrder } from "./change-order.js";
import { checkConsistency, checkCount } from "../checks.js";
import { piecesOf, type Piece } from "../objects/extents.js";
import * as heads from "../head.js";
import { queuePatch } from "./patch-queue.js";
import { nameGuard } from "../pool-guards.js";
import type { Session } from "../session.js";

const DEFAULT_PAGE_BYTES = 16 << 10;
const PAGE_BYTES_MIN = 512;
const BLOCKS_AT_ONCE = 64;
/** How long a handle goes on without making sure that its volume has not been deleted. */
const RECHECK_AFTER_MS = 1000;
/** A discard of more blocks than this lists the blocks that exist, rather than visiting each. */
const VISITED_BLOCKS_MAX = 4096;

type Pieces = Iterable<Piece> | AsyncIterable<Piece>;
type PatchOf = (piece: Piece) => Patch;

export function volumeInfo(name: string, { size, pageSize = 0, extent }: heads.Value): VolumeInfo {
  return { name, size, pageSize, blockSize: extent?.blockBytes ?? 0 };
}

export function checkRange({ name, size }: VolumeInfo, offset: number, length: number): void {
  checkCount(offset, "offset");
  checkCount(length, "length");
  if (offset + length > size)
    throw invalid(`${length} bytes at ${offset} go beyond the end of volume ${quote(name)}, which has ${size}`);
}

export async function createVolume(
  session: Session,
  pool: PoolEntry,
  name: string,
  options: VolumeOptions,
): Promise<DirectVolume> {
  const { proposer } = session;
  const { size, pageSize = DEFAULT_PAGE_BYTES, signal } = options ?? {};
  const { dataPages } = parseCode(pool.code);
  const pageBytesMax = Math.floor(BLOCK_BYTES_MAX / dataPages);
  if (!Number.isSafeInteger(size) || size < 1)
    throw invalid(`a volume's size must be a whole number of bytes from 1 up, not ${size}`);
  if (!Number.isInteger(pageSize) || pageSize < PAGE_BYTES_MIN || pageSize > pageBytesMax) {
    throw invalid(`in a ${pool.code} pool a volume's page size is ${PAGE_BYTES_MIN} to ${pageBytesMax} bytes, not ${pageSize}`);
  }
  const uploadId = heads.newUploadId(proposer);
  const extent = { id: "", size, blockBytes: pageSize * dataPages, firstGroup: groupOfName(uploadId, pool.groups) };
  const value = {
    size,
    modifiedAtMs: Math.floor(proposer.clock.now()),
    metadata: [],
    attributes: [],
    uploadId,
    extent,
    pageSize,
  };
  const create = (head: heads.Head): heads.HeadChange | undefined =>
    head.value ? undefined : { head: { ...head, value }, pages: NO_PAGES };
  const ref = heads.refOf(pool, heads.VOLUME + name);
  const { applied } = await heads.changeHead(proposer, ref, create, session.limits(signal), { guard: nameGuard(ref) });
  if (!applied)
    throw new StrewnError("ALREADY_EXISTS", `pool ${pool.name} already has a volume ${quote(name)}; choose another name`);
  return new DirectVolume(session, pool, name, value);
}

export async function openVolume(session: Session, pool: PoolEntry, name: string, signal?: AbortSignal): Promise<DirectVolume> {
  const { header } = await readHeader(session.proposer, heads.refOf(pool, heads.VOLUME + name), session.limits(signal));
  const { value } = heads.headOf(header);
  if (!value) throw new StrewnError("NOT_FOUND", `there is no volume ${quote(name)} in pool ${pool.name}`);
  return new DirectVolume(session, pool, name, value);
}

export class DirectVolume implements Volume {
  readonly size: number;
  readonly pageSize: number;
  readonly blockSize: number;
  /** Differs from that of any other volume, also of an earlier one with this name. */
  readonly id: string;
  private readonly extent: heads.Extent;
  private readonly order = new ChangeOrder();
  private checkedAt: number;
  private isChecking = false;
  private lastCheck = Promise.resolve();

  constructor(
    private readonly session: Session,
    private readonly pool: PoolEntry,
    readonly name: string,
    value: heads.Value,
  ) {
    ({ size: this.size, pageSize: this.pageSize, blockSize: this.blockSize } = volumeInfo(name, value));
    this.id = value.uploadId as string;
    this.extent = value.extent as heads.Extent;
    this.checkedAt = session.proposer.clock.elapsed();
  }

  get poolId(): number {
    return this.pool.id;
  }

  async read(offset: number, length: number, options: ReadOptions = {}): Promise<Uint8Array> {
    const { session } = this;
    const { signal, consistency } = options;
    checkConsistency(options);
    await this.admit(offset, length, signal);
    if (length > constants.MAX_LENGTH) throw invalid(`${length} bytes do not fit in one buffer; read them in parts`);
    const result = Buffer.allocUnsafe(length);
    await this.forEach(piecesOf(this.blockSize, { offset, length }), signal, async ({ index, range }) => {
      const { bytes } = await session.transfer(session.receiving, range.length, signal, (limits) =>
        readPart(session.proposer, this.block(index), range, consistency === "any", limits),
      );
      result.set(bytes, index * this.blockSize + range.offset - offset);
    });
    // The blocks of a volume that was deleted meanwhile would pass for zeros.
    await this.admit(offset, length, signal);
    return result;
  }

  async write(offset: number, bytes: Uint8Array, { signal }: CallOptions = {}): Promise<void> {
    if (!(bytes instanceof Uint8Array)) throw invalid("the bytes to write must be a Uint8Array");
    const whole = { offset, length: bytes.length };
    await this.change(whole, piecesOf(this.blockSize, whole), signal, ({ index, range }) => {
      const start = index * this.blockSize + range.offset - offset;
      return { ...range, bytes: bytes.subarray(start, start + range.length) };
    });
  }

  async discard(offset: number, length: number, { signal }: CallOptions = {}): Promise<void> {
    const isLong = length > VISITED_BLOCKS_MAX * this.blockSize;
    const pieces = isLong ? this.storedPieces({ offset, length }, signal) : piecesOf(this.blockSize, { offset, length });
    await this.change({ offset, length }, pieces, signal, ({ range }) => range);
  }

  /** The parts of a range that lie in blocks which take space, in no useful order. */
  async *storedPieces({ offset, length }: ByteRange, signal?: AbortSignal): AsyncGenerator<Piece> {
    await this.admit(offset, length, signal);
    const prefix = `${heads.bodyPrefix(this.id)}${this.extent.id}/`;
    const scan = { prefix, after: "", limit: 1000 };
    for await (const blocks of listBlocks(this.session.proposer, this.pool.id, scan, () => this.session.limits(signal))) {
      for (const start of blocks.map(({ name }) => Number(name.slice(prefix.length)) * this.blockSize)) {
        const from = Math.max(start, offset);
        yield* piecesOf(this.blockSize, { offset: from, length: Math.min(start + this.blockSize, offset + length) - from });
      }
    }
    // As after a read.
    await this.admit(offset, length, signal);
  }

  private block(index: number): VolumeBlock {
    const ref = heads.bodyRef(this.pool, this.id, this.extent, index);
    return { ref, owner: heads.VOLUME + this.name, blockBytes: this.blockSize };
  }

  /** Throws unless the range is valid and the volume was lately seen to exist. Calls resolve in the order that they were made. */
  private async admit(offset: number, length: number, signal: AbortSignal | undefined): Promise<void> {
    checkRange(this, offset, length);
    this.session.throwIfClosed();
    const now = this.session.proposer.clock.elapsed();
    if (!this.isChecking && now - this.checkedAt >= RECHECK_AFTER_MS) {
      this.isChecking = true;
      this.lastCheck = openVolume(this.session, this.pool, this.name)
        .then(({ id }) => {
          if (id !== this.id) throw new StrewnError("NOT_FOUND", `the volume ${quote(this.name)} was deleted; open the new one`);
          this.checkedAt = now;
        })
        .finally(() => (this.isChecking = false));
    }
    // All calls wait for the same promise, and so keep their order.
    await this.lastCheck;
    throwIfAborted(signal);
  }

  private change(whole: ByteRange, pieces: Pieces, signal: AbortSignal | undefined, patchOf: PatchOf): Promise<void> {
    const { offset, length } = whole;
    checkRange(this, offset, length);
    // A block's queue keeps the order of its patches, and merges them.
    const isInOneBlock = (offset % this.blockSize) + length <= this.blockSize;
    const apply = (): Promise<void> => this.admit(offset, length, signal).then(() => this.patchEach(pieces, signal, patchOf));
    return isInOneBlock ? this.order.runQueued(whole, signal, apply) : this.order.run(whole, signal, apply);
  }

  /** Each block changes atomically, but not all together: a failure after any may have changed is `OUTCOME_UNKNOWN`. */
  private async patchEach(pieces: Pieces, signal: AbortSignal | undefined, patchOf: PatchOf): Promise<void> {
    let isTouched = false;
    const patch = (piece: Piece): Promise<void> =>
      queuePatch(this.session, this.block(piece.index), patchOf(piece)).then(
        () => void (isTouched = true),
        (error: unknown) => {
          isTouched ||= hasCode(error, "OUTCOME_UNKNOWN");
          throw error;
        },
      );
    await this.forEach(pieces, signal, patch).catch((cause: unknown) => {
      if (!isTouched || !(cause instanceof StrewnError) || cause.code === "OUTCOME_UNKNOWN") throw cause;
      throw new StrewnError("OUTCOME_UNKNOWN", `only some of the blocks were written: ${cause.message}`, { cause });
    });
  }

  private async forEach(pieces: Pieces, signal: AbortSignal | undefined, task: (piece: Piece) => Promise<void>): Promise<void> {
    await inParallel(pieces, BLOCKS_AT_ONCE, (piece) => {
      throwIfAborted(signal);
      return task(piece);
    });
  }
}

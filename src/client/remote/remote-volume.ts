import { inParallel } from "../../base/concurrency.js";
import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import type * as wire from "../../base/generated/v1.js";
import type { ByteRange } from "../../protocol/proposer/read.js";
import type { CallOptions, ReadOptions, Volume } from "../../model/api.js";
import { ChangeOrder } from "../../model/volumes/change-order.js";
import { checkConsistency } from "../../model/checks.js";
import { collect } from "../direct/direct-pool.js";
import { piecesOf, type Piece } from "../../model/objects/extents.js";
import { checkRange } from "../../model/volumes/volume.js";
import type { Gateways } from "./gateways.js";
import { CHUNK_BYTES, consistencyNumber, VOLUMES, type OpenedVolume, type VolumeHandle } from "./messages.js";

const WRITES_AT_ONCE = 4;

/** Cuts a range into runs of about a chunk, and never inside a block, which would cost the block its atomicity. */
export function* runsOf(blockSize: number, whole: ByteRange): Generator<ByteRange> {
  const runBytes = blockSize * Math.max(1, Math.floor(CHUNK_BYTES / blockSize));
  if (whole.length === 0) yield whole;
  for (const { index, range } of piecesOf(runBytes, whole))
    yield { offset: index * runBytes + range.offset, length: range.length };
}

export class RemoteVolume implements Volume {
  readonly name: string;
  readonly size: number;
  readonly pageSize: number;
  readonly blockSize: number;
  private readonly handle: VolumeHandle;
  private readonly order = new ChangeOrder();

  constructor(
    private readonly gateways: Gateways,
    { handle, info }: OpenedVolume,
  ) {
    ({ name: this.name, size: this.size, pageSize: this.pageSize, blockSize: this.blockSize } = info);
    this.handle = handle;
  }

  async read(offset: number, length: number, options: ReadOptions = {}): Promise<Uint8Array> {
    checkConsistency(options);
    checkRange(this, offset, length);
    const { gateways } = this;
    const request: wire.ReadVolumeRequest = { handle: this.handle, offset, length, consistency: consistencyNumber(options) };
    async function* chunks(): AsyncGenerator<Uint8Array> {
      const call = await gateways.request<wire.VolumeData>(VOLUMES, "Read", request, { signal: options.signal });
      for await (const { data } of call.replies()) yield data;
    }
    return collect(chunks(), length);
  }

  async write(offset: number, bytes: Uint8Array, { signal }: CallOptions = {}): Promise<void> {
    if (!(bytes instanceof Uint8Array)) throw invalid("the bytes to write must be a Uint8Array");
    checkRange(this, offset, bytes.length);
    await this.order.run({ offset, length: bytes.length }, signal, () => this.writeRuns(offset, bytes, signal));
  }

  async discard(offset: number, length: number, { signal }: CallOptions = {}): Promise<void> {
    checkRange(this, offset, length);
    const request: wire.VolumeRange = { handle: this.handle, offset, length };
    await this.order.run({ offset, length }, signal, () =>
      this.gateways.unary(VOLUMES, "Discard", request, { signal, isWrite: true }),
    );
  }

  /** The parts of a range that lie in blocks which take space, in no useful order. */
  async *storedPieces({ offset, length }: ByteRange, signal?: AbortSignal): AsyncGenerator<Piece> {
    const request: wire.VolumeRange = { handle: this.handle, offset, length };
    const call = await this.gateways.request<wire.StoredRange>(VOLUMES, "ListStored", request, { signal });
    for await (const range of call.replies()) yield* piecesOf(this.blockSize, range);
  }

  private async writeRuns(start: number, bytes: Uint8Array, signal: AbortSignal | undefined): Promise<void> {
    const { gateways, handle } = this;
    let isTouched = false;
    const write = async ({ offset, length }: ByteRange): Promise<void> => {
      const request: wire.WriteVolumeRequest = { handle, offset, data: bytes.subarray(offset - start, offset - start + length) };
      try {
        await gateways.sending.run(length, () => gateways.unary(VOLUMES, "Write", request, { signal, isWrite: true }));
        isTouched = true;
      } catch (error) {
        isTouched ||= hasCode(error, "OUTCOME_UNKNOWN");
        throw error;
      }
    };
    await inParallel(runsOf(this.blockSize, { offset: start, length: bytes.length }), WRITES_AT_ONCE, write).catch(
      (cause: Error) => {
        if (!isTouched || hasCode(cause, "OUTCOME_UNKNOWN")) throw cause;
        throw new StrewnError("OUTCOME_UNKNOWN", `only some of the blocks were written: ${cause.message}`, { cause });
      },
    );
  }
}

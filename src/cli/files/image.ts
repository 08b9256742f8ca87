// Copies between a volume and an image file. Zeros take no space on either side.

import type { FileHandle } from "node:fs/promises";
import { inWindow } from "../../base/concurrency.js";
import { invalid, throwIfAborted } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Volume } from "../../client/api.js";
import { abortable } from "../../client/source.js";
import type { DirectVolume } from "../../client/volume.js";
import type { ByteRange } from "../../protocol/read.js";
import type { Progress } from "../progress.js";

const STEP_BYTES = 4 << 20;
const IN_FLIGHT_BYTES = 16 << 20;
const CALLS_AT_ONCE_MAX = 64;
/** The least that a file system leaves as a hole. */
const HOLE_BYTES = 4096;
const ZEROS = Buffer.alloc(64 << 10);

export interface Copy {
  volume: Volume;
  progress: Progress;
  signal: AbortSignal;
}

/** Without bytes, a run of zeros. */
type Run = ByteRange & { bytes?: Uint8Array };

function isZero(bytes: Uint8Array): boolean {
  for (let at = 0; at < bytes.length; at += ZEROS.length) {
    const part = bytes.subarray(at, at + ZEROS.length);
    if (ZEROS.compare(part, 0, part.length, 0, part.length) !== 0) return false;
  }
  return true;
}

function callsAtOnce(bytesEach: number): number {
  return Math.min(CALLS_AT_ONCE_MAX, Math.ceil(IN_FLIGHT_BYTES / bytesEach));
}

/** Cuts a stream that starts at `offset` where the volume's blocks end, since a whole block is the cheapest write. */
async function* alignedBlocks(
  source: AsyncIterable<Uint8Array>,
  offset: number,
  blockSize: number,
): AsyncGenerator<Required<Run>> {
  let parts: Uint8Array[] = [];
  let length = 0;
  const block = (): Required<Run> => ({ offset, length, bytes: parts.length === 1 ? parts[0] : Buffer.concat(parts) });
  for await (const chunk of source) {
    for (let at = 0; at < chunk.length;) {
      const part = chunk.subarray(at, at + blockSize - ((offset + length) % blockSize));
      parts.push(part);
      length += part.length;
      at += part.length;
      if ((offset + length) % blockSize !== 0) continue;
      yield block();
      [offset, length, parts] = [offset + length, 0, []];
    }
  }
  if (length > 0) yield block();
}

/** Neighbouring blocks of zeros become one run, so that a long hole costs one call. */
async function* runsOf(blocks: AsyncIterable<Required<Run>>, { volume, progress }: Copy): AsyncGenerator<Run> {
  let zeros: Run | undefined;
  for await (const block of blocks) {
    if (block.offset + block.length > volume.size)
      throw invalid(`the input goes beyond the ${volume.size} bytes of volume ${quote(volume.name)}; use a larger volume`);
    progress.bytes += block.length;
    if (isZero(block.bytes)) {
      (zeros ??= { offset: block.offset, length: 0 }).length += block.length;
      continue;
    }
    if (zeros) yield zeros;
    zeros = undefined;
    yield block;
  }
  if (zeros) yield zeros;
}

/** A blank volume reads as zeros already. */
export function importImage(copy: Copy, source: AsyncIterable<Uint8Array>, offset: number, isBlank: boolean): Promise<void> {
  const { volume, signal } = copy;
  const runs = runsOf(alignedBlocks(abortable(source, signal), offset, volume.blockSize), copy);
  return inWindow(runs, callsAtOnce(volume.blockSize), async (run) => {
    if (run.bytes) await volume.write(run.offset, run.bytes, { signal });
    else if (!isBlank) await volume.discard(run.offset, run.length, { signal });
  });
}

function* stepsOf({ size, blockSize }: Volume): Generator<ByteRange> {
  const step = blockSize * Math.ceil(STEP_BYTES / blockSize);
  for (let offset = 0; offset < size; offset += step) yield { offset, length: Math.min(step, size - offset) };
}

/** Every byte in order, for a pipe or a device. */
export async function* imageChunks({ volume, progress, signal }: Copy): AsyncGenerator<Uint8Array> {
  for (const { offset, length } of stepsOf(volume)) {
    yield await volume.read(offset, length, { signal });
    progress.bytes += length;
  }
}

async function* storedRanges(volume: DirectVolume, signal: AbortSignal): AsyncGenerator<ByteRange> {
  for await (const { index, range } of volume.storedPieces({ offset: 0, length: volume.size }, signal)) {
    yield { offset: index * volume.blockSize + range.offset, length: range.length };
  }
}

/** Fills an empty file. Where the volume can list its blocks, only those are read. */
export async function exportSparse({ volume, progress, signal }: Copy, file: FileHandle): Promise<void> {
  await file.truncate(volume.size);
  const canList = "storedPieces" in volume;
  const ranges = canList ? storedRanges(volume as DirectVolume, signal) : stepsOf(volume);
  await inWindow(ranges, callsAtOnce(canList ? volume.blockSize : STEP_BYTES), async ({ offset, length }) => {
    throwIfAborted(signal);
    await writeSparse(file, offset, await volume.read(offset, length, { signal }));
    progress.bytes += length;
  });
}

async function writeSparse(file: FileHandle, offset: number, bytes: Uint8Array): Promise<void> {
  const isHoleAt = (at: number): boolean => isZero(bytes.subarray(at, at + HOLE_BYTES));
  for (let start = 0, end = 0; start < bytes.length; start = end += HOLE_BYTES) {
    while (!isHoleAt(end)) end = Math.min(end + HOLE_BYTES, bytes.length);
    while (start < end) start += (await file.write(bytes, start, end - start, offset + start)).bytesWritten;
  }
}

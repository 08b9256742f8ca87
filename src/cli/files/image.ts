// Copies between a volume and an image file. Zeros take no space on either side.

import type { FileHandle } from "node:fs/promises";
import { inParallel } from "../../base/concurrency.js";
import { invalid, messageOf, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Volume } from "../../model/api.js";
import { abortable } from "../../model/source.js";
import type { DirectVolume } from "../../model/volumes/volume.js";
import type { ByteRange } from "../../protocol/proposer/read.js";
import { note } from "../view/output.js";
import type { Progress } from "../view/progress.js";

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

function callsAtOnce({ blockSize }: Volume): number {
  return Math.min(CALLS_AT_ONCE_MAX, Math.ceil(IN_FLIGHT_BYTES / blockSize));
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
export async function importImage(
  copy: Copy,
  source: AsyncIterable<Uint8Array>,
  offset: number,
  isBlank: boolean,
): Promise<void> {
  const { volume, signal } = copy;
  const runs = runsOf(alignedBlocks(abortable(source, signal), offset, volume.blockSize), copy);
  let isTouched = false;
  const apply = async (run: Run): Promise<void> => {
    if (run.bytes) await volume.write(run.offset, run.bytes, { signal });
    else if (!isBlank) await volume.discard(run.offset, run.length, { signal });
    isTouched = true;
  };
  await inParallel(runs, callsAtOnce(volume), apply).catch((cause: unknown) => {
    if (isBlank || !isTouched) throw cause;
    // The error of an interrupted command is not shown.
    if (signal.aborted) note("strewn: the volume is partly overwritten");
    throw new StrewnError("OUTCOME_UNKNOWN", `the volume is partly overwritten: ${messageOf(cause)}`, { cause });
  });
}

/** Every byte in order, for a pipe or a device. */
export async function* imageChunks({ volume, progress, signal }: Copy): AsyncGenerator<Uint8Array> {
  const step = volume.blockSize * Math.ceil(STEP_BYTES / volume.blockSize);
  for (let offset = 0; offset < volume.size; offset += step) {
    const bytes = await volume.read(offset, Math.min(step, volume.size - offset), { signal });
    progress.bytes += bytes.length;
    yield bytes;
  }
}

/** Fills an empty file, and reads only the blocks that take space. */
export async function exportSparse({ volume, progress, signal }: Copy, file: FileHandle): Promise<void> {
  await file.truncate(volume.size);
  // Both kinds of volume, direct and through a gateway, have this beyond the public interface.
  const pieces = (volume as Volume & Pick<DirectVolume, "storedPieces">).storedPieces({ offset: 0, length: volume.size }, signal);
  await inParallel(pieces, callsAtOnce(volume), async ({ index, range }) => {
    const offset = index * volume.blockSize + range.offset;
    await writeSparse(file, offset, await volume.read(offset, range.length, { signal }));
    progress.bytes += range.length;
  });
}

async function writeSparse(file: FileHandle, offset: number, bytes: Uint8Array): Promise<void> {
  const isHoleAt = (at: number): boolean => isZero(bytes.subarray(at, at + HOLE_BYTES));
  for (let start = 0, end = 0; start < bytes.length; start = end += HOLE_BYTES) {
    while (!isHoleAt(end)) end = Math.min(end + HOLE_BYTES, bytes.length);
    while (start < end) start += (await file.write(bytes, start, end - start, offset + start)).bytesWritten;
  }
}

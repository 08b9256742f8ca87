// Writes and reads that pass the system's cache by. Filling that cache costs more processor time than the disk does.

import { constants, openSync, read, write, writeSync } from "node:fs";
import { markRecyclable, recycle, RECYCLED_BYTES_MIN, takeMapped } from "../base/buffers.js";
import { errorCode, partialWrite } from "./files.js";

/** Direct transfers start and end at multiples of this, in the file and in memory. */
export const ALIGN_BYTES = 4096;

export function alignUp(bytes: number): number {
  return Math.ceil(bytes / ALIGN_BYTES) * ALIGN_BYTES;
}

/** Goes through the cache where the system or the file system has no other way. */
export function openDirect(path: string, flags: number): number {
  try {
    return openSync(path, flags | (constants.O_DIRECT ?? 0));
  } catch (error) {
    if (errorCode(error) !== "EINVAL") throw error;
    // The refused call may have made the file.
    return openSync(path, flags & ~constants.O_EXCL);
  }
}

/** `position` is aligned, and the end is padded with zeros. The chunks are copied at once. */
export function writeDirect(fd: number, chunks: readonly Uint8Array[], position: number): Promise<void> {
  const bytes = alignedCopy(chunks);
  return new Promise((resolve, reject) => {
    write(fd, bytes, 0, bytes.length, position, (error, written) => {
      recycle(bytes);
      if (error || written < bytes.length) reject(error ?? partialWrite());
      else resolve();
    });
  });
}

export function writeDirectSync(fd: number, chunks: readonly Uint8Array[], position: number): void {
  const bytes = alignedCopy(chunks);
  const written = writeSync(fd, bytes, 0, bytes.length, position);
  recycle(bytes);
  if (written < bytes.length) throw partialWrite();
}

/** Undefined if the file ends too soon. The caller should recycle the bytes. */
export function readDirect(fd: number, position: number, length: number): Promise<Buffer | undefined> {
  const skip = position % ALIGN_BYTES;
  const blocks = markRecyclable(takeMapped(alignUp(skip + length)));
  return new Promise((resolve, reject) => {
    read(fd, blocks, 0, blocks.length, position - skip, (error, count) => {
      if (error) return reject(error);
      const bytes = count < skip + length ? undefined : blocks.subarray(skip, skip + length);
      if (bytes && length >= RECYCLED_BYTES_MIN) return resolve(bytes);
      resolve(bytes && Buffer.from(bytes));
      recycle(blocks);
    });
  });
}

function alignedCopy(chunks: readonly Uint8Array[]): Buffer {
  const bytes = markRecyclable(takeMapped(alignUp(chunks.reduce((sum, { length }) => sum + length, 0))));
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
  }
  return bytes.fill(0, at);
}

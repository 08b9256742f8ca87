// Writes and reads that pass the system's cache by. Filling that cache costs more processor time than the disk does.

import { constants, read, write } from "node:fs";
import { arePoisoned, leaseMapped, RECYCLED_BYTES_MIN, type Lease } from "../base/buffers.js";
import { invariant } from "../base/invariant.js";
import { errorCode, openFile, partialWrite } from "./files.js";

/** Direct transfers start and end at multiples of this, in the file and in memory. */
export const ALIGN_BYTES = 4096;

export function alignUp(bytes: number): number {
  return Math.ceil(bytes / ALIGN_BYTES) * ALIGN_BYTES;
}

/** Goes through the cache where the system or the file system has no other way. */
export async function openDirect(path: string, flags: number): Promise<number> {
  try {
    return await openFile(path, flags | (constants.O_DIRECT ?? 0));
  } catch (error) {
    if (errorCode(error) !== "EINVAL") throw error;
    // The refused call may have made the file.
    return openFile(path, flags & ~constants.O_EXCL);
  }
}

/** `position` is aligned, and the end is padded with zeros. The chunks are copied at once. */
export function writeDirect(fd: number, chunks: readonly Uint8Array[], position: number): Promise<void> {
  const lease = alignedCopy(chunks, position);
  const { length } = lease.bytes;
  return new Promise((resolve, reject) => {
    write(fd, lease.bytes, 0, length, position, (error, written) => {
      lease.release();
      if (error || written < length) reject(error ?? partialWrite());
      else resolve();
    });
  });
}

/** Undefined if the file ends too soon. The caller owns the bytes, and should recycle them. */
export function readDirect(fd: number, position: number, length: number): Promise<Buffer | undefined> {
  const skip = position % ALIGN_BYTES;
  const lease = leaseMapped(alignUp(skip + length));
  const blocks = lease.bytes;
  return new Promise((resolve, reject) => {
    read(fd, blocks, 0, blocks.length, position - skip, (error, count) => {
      if (error) return reject(error);
      const bytes = count < skip + length ? undefined : blocks.subarray(skip, skip + length);
      if (bytes && (length >= RECYCLED_BYTES_MIN || arePoisoned())) return resolve(lease.handOver(bytes));
      resolve(bytes && Buffer.from(bytes));
      lease.release();
    });
  });
}

function alignedCopy(chunks: readonly Uint8Array[], position: number): Lease {
  invariant(position % ALIGN_BYTES === 0, "a direct write starts at a block of its file");
  const lease = leaseMapped(alignUp(chunks.reduce((sum, { length }) => sum + length, 0)));
  const { bytes } = lease;
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
  }
  bytes.fill(0, at);
  return lease;
}

// Writes and reads that pass the system's cache by. Filling that cache costs more processor time than the disk does.

import { constants, openSync, readv, writeSync, writev } from "node:fs";
import { promisify } from "node:util";
import { markRecyclable, takeBuffer } from "../base/buffers.js";
import { Budget } from "../base/concurrency.js";
import { errorCode, partialWrite } from "./files.js";

declare const WebAssembly: { Memory: new (size: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

/** Direct transfers start and end at multiples of this, in the file and in memory. */
export const ALIGN_BYTES = 4096;
const WASM_PAGE_BYTES = 64 << 10;
const SLOT_BYTES = 256 << 10;
const [readSlots, writeSlots] = [promisify(readv), promisify(writev)];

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

/** Aligned memory that transfers are copied through. They wait in turn when it is all in use. */
export class Staging {
  private slots: Buffer[] | undefined;
  private readonly budget = new Budget(() => this.bytes);

  constructor(private readonly bytes: number) {}

  /** `position` is aligned, and the end is padded with zeros. */
  async write(fd: number, chunks: readonly Uint8Array[], position: number): Promise<void> {
    const total = alignUp(chunks.reduce((sum, { length }) => sum + length, 0));
    let [index, taken] = [0, 0];
    const fill = (slot: Buffer): void => {
      let at = 0;
      while (at < slot.length && index < chunks.length) {
        const part = chunks[index].subarray(taken, taken + slot.length - at);
        slot.set(part, at);
        at += part.length;
        taken += part.length;
        if (taken === chunks[index].length) [index, taken] = [index + 1, 0];
      }
      slot.fill(0, at);
    };
    for (let done = 0; done < total; done += this.bytes) {
      const length = Math.min(this.bytes, total - done);
      const { bytesWritten } = await this.using(length, (slots) => (slots.forEach(fill), writeSlots(fd, slots, position + done)));
      if (bytesWritten < length) throw partialWrite();
    }
  }

  /** As `write`, on this thread, for what fits in one slot while no other transfer is under way. */
  writeNow(fd: number, bytes: Uint8Array, position: number): void {
    const slot = (this.slots ??= alignedSlots(this.bytes)).at(-1) as Buffer;
    const length = alignUp(bytes.length);
    slot.set(bytes);
    slot.fill(0, bytes.length, length);
    if (writeSync(fd, slot, 0, length, position) < length) throw partialWrite();
  }

  /** Undefined if the file ends too soon. */
  async read(fd: number, position: number, length: number): Promise<Buffer | undefined> {
    const bytes = takeBuffer(length);
    for (let done = 0; done < length;) {
      const skip = (position + done) % ALIGN_BYTES;
      const end = Math.min(this.bytes, skip + length - done);
      const isWhole = await this.using(alignUp(end), async (slots) => {
        if ((await readSlots(fd, slots, position + done - skip)).bytesRead < end) return false;
        for (const [at, slot] of slots.entries()) done += slot.copy(bytes, done, at === 0 ? skip : 0);
        return true;
      });
      if (!isWhole) return undefined;
    }
    return markRecyclable(bytes);
  }

  private async using<T>(length: number, transfer: (slots: Buffer[]) => Promise<T>): Promise<T> {
    const count = Math.ceil(length / SLOT_BYTES);
    const giveBack = await this.budget.take(count * SLOT_BYTES);
    const free = (this.slots ??= alignedSlots(this.bytes));
    // The last ones given back, so that the rest need never be touched.
    const slots = free.splice(-count);
    try {
      return await transfer(slots.map((slot, at) => slot.subarray(0, length - at * SLOT_BYTES)));
    } finally {
      free.push(...slots);
      giveBack();
    }
  }
}

/** A WebAssembly memory is the only buffer whose alignment JavaScript can count on. */
function alignedSlots(bytes: number): Buffer[] {
  const pages = bytes / WASM_PAGE_BYTES;
  const { buffer } = new WebAssembly.Memory({ initial: pages, maximum: pages });
  return Array.from({ length: bytes / SLOT_BYTES }, (_, at) => Buffer.from(buffer, at * SLOT_BYTES, SLOT_BYTES));
}

// V8 starts a full collection for each 64 MiB of new buffers that it has not freed. Pages on their way live long enough
// to count, so those with a single user are recycled.

import { MessageChannel } from "node:worker_threads";

/** A smaller buffer is left to the collector. */
export const RECYCLED_BYTES_MIN = 128 << 10;
const SIZE_STEP_BYTES_MIN = 32 << 10;
const SPARE_BYTES_MAX = 64 << 20;
const FREE_UNUSED_EVERY_MS = 2000;
const JUST_UNDER_GLIBC_LIMIT_BYTES = 31 << 20;

/** The spare buffers of one kind and size. The first `unused` have lain there since the last sweep. */
interface Shelf {
  spares: ArrayBuffer[];
  unused: number;
}

const recyclable = new WeakSet<ArrayBufferLike>();
const shelves = new Map<number, Shelf>();
let spareBytes = 0;
let sweeping: NodeJS.Timeout | undefined;
let isAllocatorTuned = false;

/** A buffer with any content, which shares its memory with no other if it is large. */
export function takeBuffer(length: number): Buffer {
  return length < RECYCLED_BYTES_MIN ? Buffer.allocUnsafe(length) : take(length, false);
}

/**
 * As `takeBuffer`, in memory that starts at a page and goes back to the system when it is freed. V8 maps a resizable
 * buffer so. Some of Node's functions refuse those, so a user must never get one.
 */
export function takeMapped(length: number): Buffer {
  return take(length, true);
}

function take(length: number, isMapped: boolean): Buffer {
  const step = Math.max(SIZE_STEP_BYTES_MIN, 2 ** (29 - Math.clz32(length)));
  const size = Math.ceil(length / step) * step;
  const shelf = shelfOf(size, isMapped);
  const spare = shelf.spares.pop();
  shelf.unused = Math.min(shelf.unused, shelf.spares.length);
  if (spare) spareBytes -= size;
  const buffer = spare ?? (isMapped ? new ArrayBuffer(size, { maxByteLength: size }) : Buffer.allocUnsafeSlow(size).buffer);
  return Buffer.from(buffer, 0, length);
}

function shelfOf(size: number, isMapped: boolean): Shelf {
  const key = isMapped ? -size : size;
  let shelf = shelves.get(key);
  if (!shelf) shelves.set(key, (shelf = { spares: [], unused: 0 }));
  return shelf;
}

/** For a view of a taken buffer: declares that whoever is handed it will be the only user of that buffer. */
export function markRecyclable<T extends Uint8Array>(view: T): T {
  if (view.length >= RECYCLED_BYTES_MIN || (view.buffer as ArrayBuffer).resizable) recyclable.add(view.buffer);
  return view;
}

/** Does nothing unless the view's buffer is marked. If it is, no view of it may be used again. */
export function recycle(view: Uint8Array): void {
  const buffer = view.buffer as ArrayBuffer;
  if (!recyclable.delete(buffer) || spareBytes + buffer.byteLength > SPARE_BYTES_MAX) return;
  shelfOf(buffer.byteLength, buffer.resizable).spares.push(buffer);
  spareBytes += buffer.byteLength;
  sweeping ??= setInterval(freeUnusedSpares, FREE_UNUSED_EVERY_MS).unref();
}

function freeUnusedSpares(): void {
  for (const shelf of shelves.values()) {
    for (const spare of shelf.spares.splice(0, shelf.unused)) {
      spareBytes -= spare.byteLength;
      freeAtOnce(spare);
    }
    shelf.unused = shelf.spares.length;
  }
  if (spareBytes > 0) return;
  clearInterval(sweeping);
  sweeping = undefined;
}

/**
 * glibc maps and unmaps each large buffer, so every page of data would cost a page fault. Once it has freed one mapped
 * buffer it keeps smaller ones on its heap, so this frees a large one, untouched. Other allocators are not affected.
 */
export function keepLargeBuffersOnHeap(): void {
  if (!isAllocatorTuned) freeAtOnce(new ArrayBuffer(JUST_UNDER_GLIBC_LIMIT_BYTES));
  isAllocatorTuned = true;
}

/** Without waiting for a collection. */
function freeAtOnce(buffer: ArrayBuffer): void {
  if (buffer.resizable) return buffer.resize(0);
  // What is sent to a closed port is freed.
  const { port1 } = new MessageChannel();
  port1.close();
  port1.postMessage(buffer, [buffer]);
}

// V8 starts a full collection for each 64 MiB of new buffers that it has not freed. Pages on their way live long enough
// to count, so those with a single user are recycled.

import { MessageChannel } from "node:worker_threads";

/** A smaller buffer is left to the collector. */
export const RECYCLED_BYTES_MIN = 128 << 10;
const SIZE_STEP_BYTES = 32 << 10;
const SPARE_BYTES_MAX = 64 << 20;
const FORGET_SPARES_EVERY_MS = 2000;
const JUST_UNDER_GLIBC_LIMIT_BYTES = 31 << 20;

const recyclable = new WeakSet<ArrayBufferLike>();
const sparesBySize = new Map<number, ArrayBufferLike[]>();
let spareBytes = 0;
let wasTakenLately = false;
let forgetting: NodeJS.Timeout | undefined;
let isAllocatorTuned = false;

/** A buffer with any content, which shares its memory with no other if it is large. */
export function takeBuffer(length: number): Buffer {
  if (length < RECYCLED_BYTES_MIN) return Buffer.allocUnsafe(length);
  const size = Math.ceil(length / SIZE_STEP_BYTES) * SIZE_STEP_BYTES;
  const spare = sparesBySize.get(size)?.pop();
  if (!spare) return Buffer.allocUnsafeSlow(size).subarray(0, length);
  spareBytes -= size;
  wasTakenLately = true;
  return Buffer.from(spare, 0, length);
}

/** For a view of a taken buffer: declares that whoever is handed it will be the only user of that buffer. */
export function markRecyclable<T extends Uint8Array>(view: T): T {
  if (view.length >= RECYCLED_BYTES_MIN) recyclable.add(view.buffer);
  return view;
}

/** Does nothing unless the view's buffer is marked. If it is, no view of it may be used again. */
export function recycle({ buffer }: Uint8Array): void {
  const size = buffer.byteLength;
  if (!recyclable.delete(buffer) || spareBytes + size > SPARE_BYTES_MAX) return;
  if (!sparesBySize.get(size)?.push(buffer)) sparesBySize.set(size, [buffer]);
  spareBytes += size;
  forgetting ??= setInterval(forgetUnusedSpares, FORGET_SPARES_EVERY_MS).unref();
}

function forgetUnusedSpares(): void {
  if (wasTakenLately) return void (wasTakenLately = false);
  for (const spare of [...sparesBySize.values()].flat()) freeAtOnce(spare);
  sparesBySize.clear();
  spareBytes = 0;
  clearInterval(forgetting);
  forgetting = undefined;
}

/**
 * glibc maps and unmaps each large buffer, so every page of data would cost a page fault. Once it has freed one mapped
 * buffer it keeps smaller ones on its heap, so this frees a large one, untouched. Other allocators are not affected.
 */
export function keepLargeBuffersOnHeap(): void {
  if (!isAllocatorTuned) freeAtOnce(new ArrayBuffer(JUST_UNDER_GLIBC_LIMIT_BYTES));
  isAllocatorTuned = true;
}

/** What is sent to a closed port is freed without waiting for a collection. */
function freeAtOnce(buffer: ArrayBufferLike): void {
  const { port1 } = new MessageChannel();
  port1.close();
  port1.postMessage(buffer, [buffer as ArrayBuffer]);
}

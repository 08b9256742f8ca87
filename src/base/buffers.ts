// A pool of buffers. V8 starts a full collection for each 64 MiB of new buffers that it has not freed, and pages on their
// way live long enough to count, so their memory is recycled.
//
// Memory from the pool has one owner at a time:
// - The holder of a `Lease` owns it. Anyone else who is given a view only borrows it, until the call that it was given to
//   has settled, and must copy what it keeps for longer.
// - `handOver` ends a lease and makes the holder of one view the owner. This is how a page is returned through code that
//   knows only views. Passing that view on, or a part of it, passes the ownership on.
// - The owner gives the memory back with `release` or `recycle`, once no one, the system included, is using a view of it.
//   It need not: the collector frees what is never given back, which is the right course when in doubt.
//
// Giving memory back twice breaks an invariant. Memory that is leased again moves to a new ArrayBuffer, which empties all
// earlier views, so these can neither read, change nor release what the next owner has.

import { MessageChannel } from "node:worker_threads";
import { invariant } from "./invariant.js";

/** A smaller buffer is left to the collector, unless it is mapped or buffers are poisoned. */
export const RECYCLED_BYTES_MIN = 128 << 10;
const SIZE_STEP_BYTES_MIN = 32 << 10;
const SMALL_SIZE_STEP_BYTES_MIN = 64;
const SPARE_BYTES_MAX = 64 << 20;
const FREE_UNUSED_EVERY_MS = 2000;
const JUST_UNDER_GLIBC_LIMIT_BYTES = 31 << 20;
const POISON = 0xdb;

/** The spare buffers of one kind and size. The first `unused` have lain there since the last sweep. */
interface Shelf {
  spares: ArrayBuffer[];
  unused: number;
}

const shelves = new Map<number, Shelf>();
/** The lease that `recycle` releases. It stays here afterwards, so that a second `recycle` is caught. */
const handedOver = new WeakMap<ArrayBufferLike, Lease>();
let spareBytes = 0;
let sweeping: NodeJS.Timeout | undefined;
let isAllocatorTuned = false;
let isPoisoning = process.env.STREWN_POISON_BUFFERS === "1";

/** The ownership of `bytes`. It ends with one call of `release` or of `handOver`. */
class Lease {
  private isEnded = false;

  /** `memory` is undefined if the bytes are not the pool's. */
  constructor(
    readonly bytes: Buffer,
    private readonly memory?: ArrayBuffer,
  ) {}

  /** No view of the bytes may be in use, or be used again. */
  release(): void {
    this.end();
    if (this.memory) shelve(this.memory);
  }

  /** Makes whoever gets `view`, a part of the bytes, the owner of them all. No other view may be used again. */
  handOver<View extends Uint8Array>(view: View): View {
    this.end();
    if (!this.memory) return view;
    invariant(view.buffer === this.memory, "a lease is handed over with a view of its own bytes");
    handedOver.set(this.memory, new Lease(this.bytes, this.memory));
    return view;
  }

  private end(): void {
    invariant(!this.isEnded, "a buffer is released or handed over only once");
    this.isEnded = true;
  }
}

export type { Lease };

/** A buffer with any content. */
export function leaseBuffer(length: number): Lease {
  if (length >= RECYCLED_BYTES_MIN) return take(length, SIZE_STEP_BYTES_MIN, false);
  return isPoisoning && length > 0 ? take(length, SMALL_SIZE_STEP_BYTES_MIN, false) : new Lease(Buffer.allocUnsafe(length));
}

/**
 * As `leaseBuffer`, in memory that starts at a page and goes back to the system when it is freed. V8 maps a resizable
 * buffer so. Some of Node's functions refuse those, so a user must never get one.
 */
export function leaseMapped(length: number): Lease {
  return take(length, SIZE_STEP_BYTES_MIN, true);
}

/** The lease behind a view that was handed over, for an owner that wants to keep it with the view. */
export function leaseOf(view: Uint8Array): Lease | undefined {
  return handedOver.get(view.buffer);
}

/**
 * Releases memory that was handed over with this view, or with one that it is a part of. The caller must be its owner.
 * Does nothing if the memory is not the pool's, or if a lease on it has not been handed over.
 */
export function recycle(view: Uint8Array): void {
  leaseOf(view)?.release();
}

/**
 * For tests, as does STREWN_POISON_BUFFERS=1: from here on every size is recycled, and is overwritten when it is released.
 * A read after a release then gives wrong bytes, and a write breaks an invariant when the memory is next leased or freed.
 */
export function poisonBuffers(): void {
  if (!isPoisoning) for (const { spares } of shelves.values()) spares.forEach(poison);
  isPoisoning = true;
}

export function arePoisoned(): boolean {
  return isPoisoning;
}

function take(length: number, stepMin: number, isMapped: boolean): Lease {
  const step = Math.max(stepMin, 2 ** (29 - Math.clz32(length)));
  const size = Math.ceil(length / step) * step;
  const shelf = shelfOf(size, isMapped);
  const spare = shelf.spares.pop();
  shelf.unused = Math.min(shelf.unused, shelf.spares.length);
  let memory: ArrayBuffer;
  if (spare) memory = structuredClone(unshelve(spare), { transfer: [spare] });
  else memory = isMapped ? new ArrayBuffer(size, { maxByteLength: size }) : Buffer.allocUnsafeSlow(size).buffer;
  return new Lease(Buffer.from(memory, 0, length), memory);
}

function shelfOf(size: number, isMapped: boolean): Shelf {
  const key = isMapped ? -size : size;
  let shelf = shelves.get(key);
  if (!shelf) shelves.set(key, (shelf = { spares: [], unused: 0 }));
  return shelf;
}

function shelve(memory: ArrayBuffer): void {
  if (isPoisoning) poison(memory);
  if (spareBytes + memory.byteLength > SPARE_BYTES_MAX) return;
  shelfOf(memory.byteLength, memory.resizable).spares.push(memory);
  spareBytes += memory.byteLength;
  sweeping ??= setInterval(freeUnusedSpares, FREE_UNUSED_EVERY_MS).unref();
}

/** For a spare that has been taken off its shelf. */
function unshelve(spare: ArrayBuffer): ArrayBuffer {
  spareBytes -= spare.byteLength;
  if (isPoisoning) invariant(isPoisonIntact(spare), "no buffer is written to after its release");
  return spare;
}

function poison(memory: ArrayBuffer): void {
  Buffer.from(memory).fill(POISON);
}

function isPoisonIntact(memory: ArrayBuffer): boolean {
  const bytes = Buffer.from(memory);
  return bytes.length === 0 || (bytes[0] === POISON && bytes.subarray(1).equals(bytes.subarray(0, -1)));
}

function freeUnusedSpares(): void {
  for (const shelf of shelves.values()) {
    for (const spare of shelf.spares.splice(0, shelf.unused)) freeAtOnce(unshelve(spare));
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

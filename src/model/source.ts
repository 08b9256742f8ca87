import { invalid, throwIfAborted } from "../base/errors.js";
import type { Source } from "./api.js";

const FIRST_BUFFER_BYTES = 64 << 10;

/** Cuts a source into blocks of one size; the last may be shorter. A stream's chunks are copied, so it may reuse them. */
export async function* blocksOf(source: Source, blockBytes: number, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  if (typeof source === "string" || source instanceof Uint8Array) {
    const bytes = bytesOf(source);
    for (let at = 0; at < bytes.length; at += blockBytes) yield bytes.subarray(at, at + blockBytes);
    return;
  }
  // Most streams are short, so the first buffer starts small.
  let block: Buffer | undefined = Buffer.allocUnsafe(Math.min(FIRST_BUFFER_BYTES, blockBytes));
  let filled = 0;
  for await (const chunk of abortable(source, signal)) {
    for (let rest = bytesOf(chunk); rest.length > 0;) {
      if (!block || filled === block.length) {
        const grown = Buffer.allocUnsafe(blockBytes);
        block?.copy(grown);
        block = grown;
      }
      const part = rest.subarray(0, block.length - filled);
      block.set(part, filled);
      filled += part.length;
      rest = rest.subarray(part.length);
      if (filled < blockBytes) continue;
      yield block;
      [block, filled] = [undefined, 0];
    }
  }
  if (block && filled > 0) yield block.subarray(0, filled);
}

export function bytesOf(chunk: unknown): Uint8Array {
  if (typeof chunk === "string") return Buffer.from(chunk);
  if (chunk instanceof Uint8Array) return chunk;
  throw invalid(`a stream must give Uint8Arrays or strings, not ${typeof chunk}`);
}

/** Ends when the signal aborts, even while the source has nothing to give. */
export async function* abortable<T>(source: AsyncIterable<T>, signal: AbortSignal | undefined): AsyncGenerator<T> {
  if (!signal) return yield* source;
  const iterator = source[Symbol.asyncIterator]();
  let interrupt = (): void => undefined;
  const onAbort = (): void => interrupt();
  signal.addEventListener("abort", onAbort);
  try {
    for (;;) {
      throwIfAborted(signal);
      const next = await new Promise<IteratorResult<T> | void>((resolve, reject) => {
        interrupt = resolve;
        iterator.next().then(resolve, reject);
      });
      if (next?.done) return;
      if (next) yield next.value;
    }
  } finally {
    signal.removeEventListener("abort", onAbort);
    iterator.return?.().catch(() => undefined);
  }
}

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const JUST_UNDER_GLIBC_LIMIT_BYTES = 31 << 20;
let isDone = false;

/**
 * glibc maps and unmaps each large buffer, so every page of data would cost a page fault. Once it has freed one mapped
 * buffer it keeps smaller ones on its heap, so this frees a large one, untouched. Other allocators are not affected.
 */
export function reuseLargeBuffers(): void {
  if (isDone) return;
  isDone = true;
  const buffer = new ArrayBuffer(JUST_UNDER_GLIBC_LIMIT_BYTES);
  const { port1, port2 } = new MessageChannel();
  port1.close();
  // Sent to a closed port, it is freed at once rather than at some later collection.
  port1.postMessage(buffer, [buffer]);
  port2.close();
}

/** V8 starts a full collection for each 64 MiB of buffers that it has not freed, so young ones are freed well before. */
const COLLECT_AFTER_BYTES = 16 << 20;
let collect: ((options: object) => void) | undefined;
let uncollectedBytes = 0;

/** For a process that is ours alone. */
export function tuneForServing(): void {
  if (collect) return;
  reuseLargeBuffers();
  setFlagsFromString("--expose-gc");
  collect = runInNewContext("gc") as typeof collect;
}

/** Counts bytes that have passed through short-lived buffers. Does nothing in a user's process. */
export function noteGarbage(bytes: number): void {
  if (!collect || (uncollectedBytes += bytes) < COLLECT_AFTER_BYTES) return;
  uncollectedBytes = -Infinity;
  setImmediate(() => {
    uncollectedBytes = 0;
    collect?.({ type: "minor" });
  });
}

/** Node's flags for a server. They are not safe to set once it runs. Collector threads would only take cores from its peers. */
export const SERVER_NODE_FLAGS = ["--single-threaded-gc", "--no-flush-bytecode", "--max-semi-space-size=8"];

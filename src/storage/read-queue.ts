import { Budget } from "../base/concurrency.js";
import { THREADS_PER_DISK } from "../base/runtime.js";
import { isProcessShared, THREADS } from "./sharing.js";

/** Names that hang in DNS can take half of libuv's threads. An eighth is left for commits, checkpoints and maps. */
export const READS_AT_ONCE = Math.max(3, Math.floor((THREADS * 3) / 8));

/** Lets one disk's reads wait side by side in libuv's threads, but never take them all. */
export class ReadQueue {
  private readonly limit = isProcessShared() ? THREADS_PER_DISK / 2 : READS_AT_ONCE;
  private readonly threads = new Budget(() => this.limit);
  private running = 0;
  private allTakenAt = 0;

  async run<T>(read: () => Promise<T>): Promise<T> {
    const giveBack = await this.threads.take(1);
    if (++this.running === this.limit) this.allTakenAt = performance.now();
    try {
      return await read();
    } finally {
      this.running--;
      giveBack();
    }
  }

  /** Resolves when the reads asked for so far have ended. */
  async drain(): Promise<void> {
    (await this.threads.take(this.limit))();
  }

  /** How long reads have had all their threads, with none ending. */
  stalledMs(): number {
    return this.running === this.limit ? performance.now() - this.allTakenAt : 0;
  }
}

import { setMaxListeners } from "node:events";
import type { Clock } from "../base/clock.js";
import { OverloadError, throwIfAborted } from "../base/errors.js";
import type { CongestionWindow } from "../protocol/proposer/proposer.js";
import { CONGESTED_AFTER_MS } from "../protocol/timings.js";

/** The most that one client has on its way to the nodes, or from them, before redundancy. */
const BYTES_MAX = 32 << 20;
/** What a small step counts as. More at once would only wait at the nodes, with their time running. */
const STEP_BYTES_MIN = 128 << 10;
const SIZE_MAX = BYTES_MAX / STEP_BYTES_MIN;
const SIZE_MIN = 2;
/** Many clients may start at the same moment. One that is alone doubles this in each round trip. */
const SIZE_AT_START = 8;
/** What was learnt before a pause this long says nothing of the load now. */
const FORGET_AFTER_MS = 5000;
/** The share of the last step in the running mean of their times. */
const SMOOTHING = 1 / 16;

type Verdict = "admitted" | "shed" | "aborted";

interface Waiter {
  bytes: number;
  queuedAt: number;
  mayShed: boolean;
  end(verdict: Verdict): void;
}

/**
 * How many steps a client has under way in one direction. The others wait here in order, where they cost the cluster nothing.
 * The size follows the delay of first rounds: it doubles while that is short, creeps up near the limit, and is cut beyond it.
 */
export class StepWindow implements CongestionWindow {
  size = SIZE_AT_START;
  private running = 0;
  private runningBytes = 0;
  private readonly waiters = new Set<Waiter>();
  private readonly congestedAfterMs: number;
  private cutAt = -Infinity;
  private endedAt = -Infinity;
  private stepMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
  ) {
    // A write needs two rounds, and time for a retry.
    this.congestedAfterMs = Math.min(CONGESTED_AFTER_MS, timeoutMs / 4);
  }

  get waiting(): number {
    return this.waiters.size;
  }

  /** Load has cut the window within a timeout. */
  get isCongested(): boolean {
    return this.clock.elapsed() - this.cutAt < this.timeoutMs;
  }

  /**
   * Resolves to the function that ends the step. With `mayShed`, rejects if the cluster is congested and the wait would take
   * half of the timeout.
   */
  async enter(
    stepBytes: number,
    { signal, mayShed = false }: { signal?: AbortSignal; mayShed?: boolean } = {},
  ): Promise<() => void> {
    throwIfAborted(signal);
    const { clock } = this;
    const bytes = Math.max(stepBytes, STEP_BYTES_MIN);
    const queuedAt = clock.elapsed();
    if (this.running === 0 && queuedAt - this.endedAt > FORGET_AFTER_MS) this.size = SIZE_AT_START;
    if (this.waiting === 0 && this.fits(bytes)) this.take(bytes);
    else if (mayShed && this.isTooLong((this.waiting * this.stepMs) / this.running)) throw overloaded();
    else if ((await this.wait({ bytes, queuedAt, mayShed }, signal)) !== "admitted") {
      throwIfAborted(signal);
      throw overloaded();
    }
    const startedAt = clock.elapsed();
    return () => {
      this.endedAt = clock.elapsed();
      this.stepMs += (this.endedAt - startedAt - this.stepMs) * SMOOTHING;
      this.running--;
      this.runningBytes -= bytes;
      this.advance();
    };
  }

  noteDelay(delayMs: number, startedAt: number): void {
    // That round tells of a window that is gone.
    if (startedAt <= this.cutAt) return;
    const room = this.congestedAfterMs / delayMs;
    if (room >= 1) return this.grow(room > 2 ? 1 : 1 / this.size);
    // A delay shows how much too large the window is. A refusal does not.
    this.size = Math.max(SIZE_MIN, Math.min(this.size, this.running) * (room > 0 ? 0.8 * room : 0.5));
    this.cutAt = this.clock.elapsed();
    this.advance();
  }

  noteLeastDelay(delayMs: number, startedAt: number): void {
    if (delayMs > this.congestedAfterMs) this.noteDelay(delayMs, startedAt);
  }

  noteStuck(): void {
    // Nodes that are short of processor time fall silent too.
    if (!this.isCongested) this.grow(1);
  }

  /** A window that is not full has not shown that the cluster can take more. */
  private grow(steps: number): void {
    if (this.waiting > 0 && this.running + 1 > this.size) this.size = Math.min(SIZE_MAX, this.size + steps);
    this.advance();
  }

  private wait(step: Omit<Waiter, "end">, signal: AbortSignal | undefined): Promise<Verdict> {
    return new Promise((resolve) => {
      const end = (verdict: Verdict): void => {
        this.waiters.delete(waiter);
        signal?.removeEventListener("abort", onAbort);
        resolve(verdict);
      };
      const onAbort = (): void => end("aborted");
      const waiter = { ...step, end };
      this.waiters.add(waiter);
      // Any number of calls may share a signal.
      if (signal) setMaxListeners(0, signal);
      signal?.addEventListener("abort", onAbort);
    });
  }

  private advance(): void {
    for (const { bytes, queuedAt, mayShed, end } of this.waiters) {
      if (this.fits(bytes)) {
        this.take(bytes);
        end("admitted");
      } else if (mayShed && this.isTooLong(this.clock.elapsed() - queuedAt)) end("shed");
      else return;
    }
  }

  /** One step may exceed the bytes, when alone. */
  private fits(bytes: number): boolean {
    return this.running === 0 || (this.running + 1 <= this.size && this.runningBytes + bytes <= BYTES_MAX);
  }

  private take(bytes: number): void {
    this.running++;
    this.runningBytes += bytes;
  }

  private isTooLong(waitMs: number): boolean {
    return waitMs > this.timeoutMs / 2 && this.isCongested;
  }
}

export function overloaded(): OverloadError {
  return new OverloadError("the cluster is overloaded, and too many calls wait for it; try again later, or add nodes");
}

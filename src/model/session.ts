import { OverloadError, StrewnError } from "../base/errors.js";
import type { Limits, Proposer } from "../protocol/proposer/proposer.js";
import { overloaded, StepWindow } from "./step-window.js";

export const DEFAULT_TIMEOUT_MS = 10_000;

/** What all calls of one client share. */
export class Session {
  readonly sending: StepWindow;
  readonly receiving: StepWindow;
  /**
   * Set in a gateway, which sheds calls that would wait long for a window, and counts all that are shed. A program's own calls
   * wait, since it decides how many there are.
   */
  shedding: { count: number } | undefined;
  private readonly repeats = new Set<() => void>();
  private succeededAt = 0;
  private isClosed = false;

  constructor(
    readonly proposer: Proposer,
    readonly timeoutMs = DEFAULT_TIMEOUT_MS,
  ) {
    this.sending = new StepWindow(proposer.clock, timeoutMs);
    this.receiving = new StepWindow(proposer.clock, timeoutMs);
  }

  /** For one step that starts now. */
  limits(signal?: AbortSignal): Limits {
    return this.proposer.within(this.timeoutMs, signal);
  }

  /**
   * Runs a step once it fits the window. Waiting for that uses its time only while no other step succeeds. `mayShed` is for the
   * first step of a call: overload should not end a call that is half done.
   */
  async transfer<T>(
    window: StepWindow,
    bytes: number,
    signal: AbortSignal | undefined,
    step: (limits: Limits) => Promise<T>,
    { mayShed = false } = {},
  ): Promise<T> {
    const { clock } = this.proposer;
    const queuedAt = clock.elapsed();
    let leave: (() => void) | undefined;
    try {
      leave = await window.enter(bytes, { signal, mayShed: mayShed && this.shedding !== undefined });
      const leftMs = Math.max(queuedAt, this.succeededAt) + this.timeoutMs - clock.elapsed();
      // A step that runs out of time leaves its requests to add to the load, so under congestion it gets all of its time or none.
      const { isCongested } = window;
      if (isCongested && leftMs < this.timeoutMs / 2) throw overloaded();
      const deadline = clock.elapsed() + (isCongested ? this.timeoutMs : Math.max(leftMs, this.timeoutMs / 50));
      const result = await step({ deadline, signal, window, mayShed });
      this.succeededAt = clock.elapsed();
      return result;
    } catch (error) {
      if (this.shedding && error instanceof OverloadError) this.shedding.count++;
      throw error;
    } finally {
      leave?.();
    }
  }

  /** Runs a task now and then until it returns false, the returned function is called, or the session closes. */
  repeat(everyMs: () => number, task: () => Promise<boolean>): () => void {
    let cancel: (() => void) | undefined;
    const stop = (): void => {
      this.repeats.delete(stop);
      cancel?.();
    };
    const plan = (goOn: boolean): void => {
      if (!goOn || !this.repeats.has(stop)) return stop();
      cancel = this.proposer.clock.after(everyMs(), () => void task().then(plan, () => plan(true)));
    };
    this.repeats.add(stop);
    plan(!this.isClosed);
    return stop;
  }

  throwIfClosed(): void {
    if (this.isClosed) throw new StrewnError("REFUSED", "this connection has been closed; connect again");
  }

  close(): void {
    this.isClosed = true;
    for (const stop of this.repeats) stop();
  }
}

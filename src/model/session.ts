import { Budget } from "../base/concurrency.js";
import { StrewnError } from "../base/errors.js";
import type { Limits, Proposer } from "../protocol/proposer/proposer.js";

export const DEFAULT_TIMEOUT_MS = 10_000;
/** The most that one client has on its way to the nodes, and from them, before redundancy. */
const BYTES_IN_FLIGHT_MAX = 32 << 20;
/** What a small step counts as. More at once would only wait at the nodes, with their time running. */
const STEP_WEIGHT_BYTES_MIN = 128 << 10;

/** What all calls of one client share. */
export class Session {
  readonly sending = new Budget(() => BYTES_IN_FLIGHT_MAX);
  readonly receiving = new Budget(() => BYTES_IN_FLIGHT_MAX);
  private readonly repeats = new Set<() => void>();
  private succeededAt = 0;
  private isClosed = false;

  constructor(
    readonly proposer: Proposer,
    readonly timeoutMs = DEFAULT_TIMEOUT_MS,
  ) {}

  /** For one step that starts now. */
  limits(signal?: AbortSignal): Limits {
    return this.proposer.within(this.timeoutMs, signal);
  }

  /** Runs a step once its bytes fit the budget. Waiting for that uses its time only while no other step succeeds. */
  async transfer<T>(
    budget: Budget,
    bytes: number,
    signal: AbortSignal | undefined,
    step: (limits: Limits) => Promise<T>,
  ): Promise<T> {
    const { clock } = this.proposer;
    const queuedAt = clock.elapsed();
    const giveBack = await budget.take(Math.max(bytes, STEP_WEIGHT_BYTES_MIN));
    try {
      const deadline = Math.max(Math.max(queuedAt, this.succeededAt) + this.timeoutMs, clock.elapsed() + this.timeoutMs / 50);
      const result = await step({ deadline, signal });
      this.succeededAt = clock.elapsed();
      return result;
    } finally {
      giveBack();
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

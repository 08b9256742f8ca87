import { sleep, type Clock } from "./clock.js";

/** A first-come budget of bytes or tasks. One taker may exceed it, when alone. */
export class Budget {
  private used = 0;
  private readonly waiting: { amount: number; admit: () => void }[] = [];

  constructor(private readonly limit: () => number) {}

  /** Resolves to the function that gives the amount back. */
  async take(amount: number): Promise<() => void> {
    if (this.waiting.length === 0 && this.fits(amount)) this.used += amount;
    else await new Promise<void>((admit) => this.waiting.push({ amount, admit }));
    return () => {
      this.used -= amount;
      while (this.waiting.length > 0 && this.fits(this.waiting[0].amount)) {
        this.used += this.waiting[0].amount;
        this.waiting.shift()?.admit();
      }
    };
  }

  async run<T>(amount: number, task: () => Promise<T>): Promise<T> {
    const giveBack = await this.take(amount);
    try {
      return await task();
    } finally {
      giveBack();
    }
  }

  private fits(amount: number): boolean {
    return this.used === 0 || this.used + amount <= this.limit();
  }
}

/** Runs the tasks of each key one after another. */
export class Turns {
  private readonly last = new Map<string, Promise<unknown>>();

  run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const result = this.last.get(key)?.then(task) ?? task();
    const forget = (): void => void (this.last.get(key) === done && this.last.delete(key));
    const done = result.then(forget, forget);
    this.last.set(key, done);
    return result;
  }
}

/**
 * Runs a task for each item, in order and up to `limit` at once. The next item is taken only when there is room for it.
 * Starts no task after one has failed, and throws that failure, or that of `items`, once the running ones have ended.
 */
export async function inParallel<T>(
  items: Iterable<T> | AsyncIterable<T>,
  limit: number,
  task: (item: T) => Promise<unknown>,
): Promise<void> {
  const failures: unknown[] = [];
  let running = 0;
  let onEnd = (): void => undefined;
  const oneEnds = (): Promise<void> => new Promise((resolve) => (onEnd = resolve));
  const run = async (item: T): Promise<void> => {
    running++;
    try {
      await task(item);
    } catch (error) {
      failures.push(error);
    }
    running--;
    onEnd();
  };
  try {
    for await (const item of items) {
      if (failures.length === 0) void run(item);
      if (running >= limit) await oneEnds();
      if (failures.length > 0) break;
    }
  } finally {
    while (running > 0) await oneEnds();
  }
  if (failures.length > 0) throw failures[0];
}

/** Holds a flow to a rate that may change at any time. A rate of 0 is no limit. */
export class Throttle {
  private debtBytes = 0;
  private paidAt = 0;
  private readonly turns = new Turns();

  constructor(
    private readonly clock: Clock,
    private readonly bytesPerSecond: () => number,
  ) {}

  async pass(bytes: number): Promise<void> {
    if (this.bytesPerSecond() === 0) return;
    await this.turns.run("", async () => {
      for (let waitMs = this.pay(); waitMs > 0; waitMs = this.pay()) await sleep(this.clock, Math.min(waitMs, 100));
      this.debtBytes += bytes;
    });
  }

  private pay(): number {
    const bytesPerMs = this.bytesPerSecond() / 1000;
    const now = this.clock.elapsed();
    // A little credit keeps late timers from lowering the rate.
    this.debtBytes = Math.max(-20 * bytesPerMs, this.debtBytes - (now - this.paidAt) * bytesPerMs);
    this.paidAt = now;
    if (bytesPerMs === 0) this.debtBytes = 0;
    return this.debtBytes > 0 ? Math.ceil(this.debtBytes / bytesPerMs) : 0;
  }
}

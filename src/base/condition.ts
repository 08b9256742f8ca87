import type { Clock } from "./clock.js";

/** Lets tasks wait until something holds. Whoever may have made it so calls `signal`. */
export class Condition {
  private readonly waiting = new Set<() => void>();
  private isClosed = false;

  constructor(private readonly clock: Clock) {}

  /** Resolves to whether it holds: as soon as it does, or when the time is up or the condition is closed. */
  until(holds: () => boolean, timeoutMs: number): Promise<boolean> {
    if (holds() || this.isClosed) return Promise.resolve(holds());
    return new Promise((resolve) => {
      const end = (): void => {
        this.waiting.delete(check);
        cancel();
        resolve(holds());
      };
      const check = (): void => void ((this.isClosed || holds()) && end());
      const cancel = this.clock.after(timeoutMs, end);
      this.waiting.add(check);
    });
  }

  signal(): void {
    for (const check of this.waiting) check();
  }

  close(): void {
    this.isClosed = true;
    this.signal();
  }
}

import { setMaxListeners } from "node:events";
import { sleep, type Clock } from "./clock.js";

/** The part of a pino logger that code below the servers needs. */
export interface Log {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface Job {
  name: string;
  /** The pause after a step that was idle or failed. */
  idleMs: number;
  step(stop: AbortSignal): Promise<"busy" | "idle">;
}

/** Steps a background job until it is stopped. */
export class JobRunner {
  private readonly stopping = new AbortController();
  private pause = new AbortController();
  private readonly ended: Promise<void>;

  constructor(job: Job, clock: Clock, log: Log) {
    // Each task of a step may listen.
    setMaxListeners(0, this.stopping.signal);
    this.ended = this.run(job, clock, log);
  }

  /** Cuts the current or next pause short. */
  wake(): void {
    this.pause.abort("woken");
  }

  stop(): Promise<void> {
    this.stopping.abort("stopped");
    this.wake();
    return this.ended;
  }

  private async run(job: Job, clock: Clock, log: Log): Promise<void> {
    const stop = this.stopping.signal;
    while (!stop.aborted) {
      if (this.pause.signal.aborted) this.pause = new AbortController();
      const outcome = await job.step(stop).catch((err: unknown) => {
        if (!stop.aborted) log.warn({ job: job.name, err }, "a background step failed and will be tried again");
      });
      await sleep(clock, outcome === "busy" ? 1 : job.idleMs, this.pause.signal);
    }
  }
}

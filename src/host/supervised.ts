import { sleep, systemClock } from "../base/clock.js";
import { messageOf, StrewnError } from "../base/errors.js";
import type { Log } from "../base/job.js";
import type { Access, Listening, Role } from "./calls.js";
import { WorkerProcess } from "./worker-process.js";

const PAUSE_MS_MIN = 250;
const PAUSE_MS_MAX = 15_000;
/** A process that has run for this long was not in a loop of crashes. */
const STEADY_AFTER_MS = 60_000;

export interface Supervision {
  /** As it is now: a rotation changes it. */
  access(): Access;
  /** Answers the workers. */
  calls: object;
  logLevel: string;
  log: Log;
}

/** Keeps a worker running: one that ends is started again, after a pause that grows while it keeps ending. */
export class Supervised {
  /** Settles with the first start. Whatever its outcome, more follow until `stop`. */
  readonly started: Promise<Listening>;
  /** Undefined unless it serves. */
  listening: Listening | undefined;
  private worker: WorkerProcess | undefined;
  private readonly stopping = new AbortController();

  /** `role` is asked at each start. */
  constructor(
    readonly name: string,
    private readonly role: () => Role,
    private readonly supervision: Supervision,
  ) {
    this.started = this.start();
    void this.keepRunning();
  }

  /** Throws unless it serves. */
  get ipc(): WorkerProcess["ipc"] {
    if (this.worker && this.listening) return this.worker.ipc;
    throw new StrewnError("UNAVAILABLE", `the process ${this.name} is not running`);
  }

  /** Call it after `access` has changed. A worker that ends meanwhile gets them at its next start. */
  async setSecrets(secrets: string[]): Promise<void> {
    const { worker } = this;
    await worker?.ipc.call("setSecrets", secrets).catch(() => worker.kill());
  }

  async stop(): Promise<void> {
    this.stopping.abort("stopped");
    await this.worker?.stop();
  }

  private async start(): Promise<Listening> {
    const { access, calls, logLevel } = this.supervision;
    const { name } = this;
    const role = this.role();
    const worker = (this.worker = new WorkerProcess(name, role, calls));
    try {
      return (this.listening = await worker.ipc.call("start", { name, role, access: access(), logLevel }));
    } catch (error) {
      await worker.kill();
      throw error;
    }
  }

  private async keepRunning(): Promise<void> {
    const { signal } = this.stopping;
    let pauseMs = PAUSE_MS_MIN;
    for (let run = this.started; ; run = this.start()) {
      const startedAt = performance.now();
      const cause = await run.then(() => this.worker?.ended, messageOf);
      this.listening = this.worker = undefined;
      if (performance.now() - startedAt > STEADY_AFTER_MS) pauseMs = PAUSE_MS_MIN;
      // Whoever waits for the first start may give up on hearing of its failure.
      await sleep(systemClock, 0);
      if (!signal.aborted)
        this.supervision.log.error({ process: this.name, cause, pauseMs }, "a process has ended, and starts again");
      await sleep(systemClock, pauseMs, signal);
      if (signal.aborted) return;
      pauseMs = Math.min(PAUSE_MS_MAX, 2 * pauseMs);
    }
  }
}

import { fork, type ChildProcess } from "node:child_process";
import { SERVER_ENV, SERVER_NODE_FLAGS, threadsFor } from "../base/runtime.js";
import type { Role, WorkerCalls } from "./calls.js";
import { Ipc } from "./ipc.js";

const STOP_MS_MAX = 8000;
/** A killed process lingers for as long as one of its disks hangs. */
const KILL_WAIT_MS = 1000;

/** One run of worker.ts. It ends when this process does. */
export class WorkerProcess {
  readonly ipc: Ipc<WorkerCalls>;
  /** Resolves to the signal or exit code that ended it. */
  readonly ended: Promise<string>;
  private readonly child: ChildProcess;

  /** `calls` answers the worker. Its log goes to `output`, or else where ours goes. */
  constructor(name: string, role: Role, calls: object | undefined, output: number | "inherit" = "inherit") {
    // Its settings come in messages, and a ticket in a variable would outlive its rotation.
    const inherited = Object.entries(process.env).filter(
      ([key]) => !key.startsWith("STREWN_") || key === "STREWN_POISON_BUFFERS",
    );
    const threads = Math.max(Number(SERVER_ENV.UV_THREADPOOL_SIZE), role.kind === "nodes" ? threadsFor(role.disks) : 0);
    this.child = fork(new URL("worker.js", import.meta.url), [name], {
      stdio: ["ignore", output, output, "ipc"],
      env: { ...Object.fromEntries(inherited), UV_THREADPOOL_SIZE: String(threads) },
      execArgv: SERVER_NODE_FLAGS,
    });
    this.ipc = new Ipc(this.child, calls);
    this.ended = new Promise((resolve) => {
      this.child.on("error", ({ message }) => resolve(message));
      this.child.once("exit", (code, signal) => resolve(signal ?? `exit code ${code}`));
    });
  }

  get pid(): number {
    return this.child.pid as number;
  }

  async stop(): Promise<void> {
    this.child.kill("SIGTERM");
    // Someone may have frozen it.
    this.child.kill("SIGCONT");
    if (!(await this.endsWithin(STOP_MS_MAX))) await this.kill();
  }

  async kill(): Promise<void> {
    this.child.kill("SIGKILL");
    await this.endsWithin(KILL_WAIT_MS);
  }

  private endsWithin(ms: number): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => resolve(false), ms);
      void this.ended.then(() => (clearTimeout(timer), resolve(true)));
    });
  }
}

import { fork, type ChildProcess } from "node:child_process";
import { appendFile, closeSync, openSync } from "node:fs";
import { StrewnError } from "../../base/errors.js";
import { SERVER_ENV, SERVER_NODE_FLAGS } from "../../base/runtime.js";
import type { Serving } from "../server.js";

const STOP_MS_MAX = 5000;
const COMPLAINT_CHARS_MAX = 2000;

export interface ProcessOptions {
  name: string;
  /** The start of its command line. */
  args: string[];
  logFile: string;
  env?: Record<string, string | undefined>;
}

/** A server in a process of its own, which ends when this one does. */
export class ServerProcess {
  readonly name: string;
  readonly logFile: string;
  /** Resolves to the signal or exit code that ended it. */
  readonly ended: Promise<string>;
  private readonly child: ChildProcess;
  private complaint = "";

  constructor({ name, args, logFile, env }: ProcessOptions) {
    this.name = name;
    this.logFile = logFile;
    // Variables meant for a real server, such as STREWN_ETCD, must not reach this one.
    const inherited = Object.entries(process.env).filter(([key]) => !key.startsWith("STREWN_") || key === "STREWN_LOG_LEVEL");
    const log = openSync(logFile, "a");
    this.child = fork(new URL("child.js", import.meta.url), args, {
      stdio: ["ignore", log, "pipe", "ipc"],
      env: { ...SERVER_ENV, ...Object.fromEntries(inherited), ...env },
      execArgv: SERVER_NODE_FLAGS,
    });
    closeSync(log);
    this.child.stderr?.setEncoding("utf8").on("data", (text: string) => {
      this.complaint = (this.complaint + text).slice(-COMPLAINT_CHARS_MAX);
      appendFile(logFile, text, () => undefined);
    });
    this.ended = new Promise((resolve) => {
      this.child.on("error", ({ message }) => resolve(message));
      this.child.once("close", (code, signal) => resolve(signal ?? `exit code ${code}`));
    });
  }

  get pid(): number {
    return this.child.pid as number;
  }

  /** Gives it the rest of its command line, and resolves once it serves. */
  serve(args: string[]): Promise<Serving> {
    return new Promise((resolve, reject) => {
      this.child.once("message", (serving) => resolve(serving as Serving));
      this.child.send(args, () => undefined);
      void this.ended.then((how) => {
        const why = this.complaint.trim().replace(/^strewn: /, "") || how;
        reject(new StrewnError("REFUSED", `${this.name} did not start: ${why}`));
      });
    });
  }

  async stop(): Promise<void> {
    this.child.kill("SIGTERM");
    // Someone may have frozen it, to see what happens.
    if (process.platform !== "win32") this.child.kill("SIGCONT");
    const timer = setTimeout(() => void this.kill(), STOP_MS_MAX);
    await this.ended;
    clearTimeout(timer);
  }

  kill(): Promise<unknown> {
    this.child.kill("SIGKILL");
    return this.ended;
  }
}

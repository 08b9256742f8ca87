import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "./mutants.js";

const NOT_COPIED = ["node_modules", ".git", ".strewn", "coverage"];
/** Loading this one runs the command line. */
const MAIN = "dist/cli/main.js";
/** The failures that show only that a test did not finish. */
const UNFINISHED = ["testTimeoutFailure", "cancelledByParent", "testAborted", "subtestsFailed"];

/** A private copy of the built project, in which one test runs at a time. */
export class Sandbox {
  #dir = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "strewn-mutate-")));
  #project = join(this.#dir, "project");
  #scratch = join(this.#dir, "tmp");
  #child;

  constructor(timeoutMs) {
    this.timeoutMs = timeoutMs;
    fs.chmodSync(this.#dir, 0o755);
    for (const name of fs.readdirSync(ROOT).filter((name) => !NOT_COPIED.includes(name)))
      fs.cpSync(join(ROOT, name), join(this.#project, name), { recursive: true, dereference: true });
    fs.symlinkSync(join(ROOT, "node_modules"), join(this.#project, "node_modules"));
  }

  /** Runs the mutant's test with `code` as its file. Resolves as `runTest` does, or to the outcome "does not load". */
  async runMutated(mutant, code) {
    const built = mutant.file.replace(/^src(.*)ts$/, "dist$1js");
    const path = join(this.#project, built);
    const original = fs.readFileSync(path);
    fs.writeFileSync(path, code);
    try {
      const load = `import(${JSON.stringify(pathToFileURL(path))}).then(() => process.exit(0))`;
      const loaded = built === MAIN ? undefined : await this.#node(["-e", load]);
      if (loaded && loaded.code !== 0) return { outcome: "does not load", detail: loaded.stderr.match(/^\w*Error.*/m)?.[0] };
      return await this.runTest(mutant);
    } finally {
      fs.writeFileSync(path, original);
    }
  }

  /** Resolves to `{ outcome, detail }`. The outcome is "passes", "fails", "times out", "crashes" or "matches no test". */
  async runTest({ test, pattern }) {
    const flags = ["--test", "--test-reporter=./test/mutation/reporter.js"];
    if (pattern) flags.push(`--test-name-pattern=${pattern}`);
    const { code, stdout, isLate } = await this.#node([...flags, test]);
    const lines = stdout.split("\n").slice(0, -1);
    // Node reports a file that dies, or that has no tests, as a test named by its path.
    const results = lines.map((line) => JSON.parse(line)).filter(({ name }) => !name.endsWith(test));
    const failed = results.find(({ failure }) => failure && !UNFINISHED.includes(failure.type));
    if (failed) return { outcome: "fails", detail: `${failed.name}: ${failed.failure.message.split("\n")[0].slice(0, 200)}` };
    if (isLate || results.some(({ failure }) => failure)) return { outcome: "times out" };
    if (code !== 0) return { outcome: "crashes", detail: "its process failed, but none of its tests did" };
    return { outcome: results.length > 0 ? "passes" : "matches no test" };
  }

  remove() {
    this.#killAll();
    fs.rmSync(this.#dir, { recursive: true, force: true, maxRetries: 5 });
  }

  async #node(args) {
    fs.mkdirSync(this.#scratch, { recursive: true });
    const env = {
      ...process.env,
      TMPDIR: this.#scratch,
      STREWN_GIT_DIR: process.env.STREWN_GIT_DIR ?? ROOT,
      STREWN_MUTATE_SANDBOX: this.#dir,
      STREWN_TEST_LONG: undefined,
      NODE_TEST_CONTEXT: undefined,
    };
    const options = { cwd: this.#project, env, detached: true, stdio: ["ignore", "pipe", "pipe"] };
    const child = (this.#child = spawn(process.execPath, args, options));
    const run = { stdout: "", stderr: "", isLate: false };
    for (const stream of ["stdout", "stderr"]) child[stream].setEncoding("utf8").on("data", (text) => (run[stream] += text));
    const timer = setTimeout(() => {
      run.isLate = true;
      this.#killAll();
    }, this.timeoutMs);
    child.once("exit", () => this.#killAll());
    const [code] = await once(child, "close").finally(() => clearTimeout(timer));
    fs.rmSync(this.#scratch, { recursive: true, force: true, maxRetries: 5 });
    return { ...run, code };
  }

  /** The child's process group and, where /proc shows them, those of its descendants that have left the group. */
  #killAll() {
    if (!this.#child) return;
    const ignoringGone = (action) => {
      try {
        action();
      } catch {
        // It has ended, or is another user's.
      }
    };
    ignoringGone(() => process.kill(-this.#child.pid, "SIGKILL"));
    this.#child = undefined;
    const mark = `STREWN_MUTATE_SANDBOX=${this.#dir}\0`;
    for (const pid of fs.existsSync("/proc") ? fs.readdirSync("/proc").filter(Number) : [])
      ignoringGone(() => fs.readFileSync(`/proc/${pid}/environ`).includes(mark) && process.kill(Number(pid), "SIGKILL"));
  }
}

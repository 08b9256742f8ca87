import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { until } from "../support/wait.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const MAIN = join(ROOT, "dist/cli/main.js");

/** A program that runs on. `ended` resolves to its exit code and output. With `input: null`, its input stays open. */
export function launch(program, args, { input = "", env, ...options } = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(STREWN_(?!POISON_BUFFERS)|NODE_TEST_CONTEXT|INIT_CWD)/.test(name),
  );
  const child = spawn(program, args, { timeout: 600_000, ...options, env: { ...Object.fromEntries(inherited), ...env } });
  const [out, err] = [[], []];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => err.push(chunk));
  child.stdin.on("error", () => undefined);
  if (input !== null) child.stdin.end(input);
  const output = () => ({ bytes: Buffer.concat(out), stdout: String(Buffer.concat(out)), stderr: String(Buffer.concat(err)) });
  const ended = once(child, "close").then(([code, signal]) => ({ code: code ?? signal, ...output() }));
  const untilOutput = async (pattern) => {
    const hasEnded = () => child.exitCode !== null || child.signalCode !== null;
    await until(`it prints ${pattern}`, () => hasEnded() || pattern.test(output().stdout + output().stderr));
    assert.match(output().stdout + output().stderr, pattern);
  };
  return { child, ended, untilOutput };
}

export async function succeeds(running) {
  const result = await running.ended;
  assert.equal(result.code, 0, result.stdout.slice(-2000) + result.stderr);
  return result;
}

/** Runs `strewn`. A command line is an array, or a string that is split at spaces. */
export function cli(defaults = {}) {
  const start = (line, options = {}) => {
    const args = typeof line === "string" ? line.split(" ") : line;
    return launch(process.execPath, [MAIN, ...args], { ...defaults, ...options, env: { ...defaults.env, ...options.env } });
  };
  return {
    start,
    ok: (line, options) => succeeds(start(line, options)),
    json: async (line, options) => JSON.parse((await succeeds(start(`${line} --json`, options))).stdout),
    async fails(line, code, message, options) {
      const result = await start(line, options).ended;
      assert.match(result.stderr, message);
      assert.doesNotMatch(result.stderr, /\n\s+at /, "a stack trace");
      assert.equal(result.code, code, result.stderr);
      return result;
    },
  };
}

/** A folder that is removed after the test, or after the file if `t` is `{ after }`. */
export function scratch(t, files = {}) {
  const dir = mkdtempSync(join(tmpdir(), "strewn-cli-"));
  t.after(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** Every plain file below a folder, with its bytes as a Latin-1 string. */
export function filesIn(dir) {
  const visit = (at) =>
    readdirSync(at, { withFileTypes: true }).flatMap((entry) => {
      const path = join(at, entry.name);
      return entry.isDirectory() ? visit(path) : entry.isFile() ? [[relative(dir, path), readFileSync(path, "latin1")]] : [];
    });
  return Object.fromEntries(visit(dir));
}

/** A port on which something listens that is not Strewn, and hangs up on every caller. */
export async function takenPort(t) {
  const server = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  return server.address().port;
}

/** A process that has ended but has no parent to collect it does not count. */
export function isAlive(pid) {
  try {
    return process.platform === "linux" ? !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8")) : process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** The process ids that a local cluster's servers have logged. */
export function loggedPids(dir) {
  const logs = Object.values(filesIn(join(dir, "logs"))).join("");
  return [...new Set([...logs.matchAll(/"pid":(\d+)/g)].map(([, pid]) => Number(pid)))];
}

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { SERVER_NODE_FLAGS } from "../../../dist/base/runtime.js";
import { Load } from "../../../dist/cli/load.js";
import { connect } from "../../../dist/index.js";
import { until } from "../../support/wait.js";
import { memoryMib, secondsOf } from "../measure.js";

const CLI = fileURLToPath(new URL("../../../dist/cli/strewn.cjs", import.meta.url));
const POOLS = { "4+2": "default", x3: "copies" };

/** `strewn dev` with seven nodes, driven through the SDK with the load of `strewn bench`. */
export class Strewn {
  name = "Strewn";
  #dir = mkdtempSync(join(tmpdir(), "strewn-bench-"));
  #children = [];

  #spawn(...args) {
    const child = spawn(process.execPath, [...SERVER_NODE_FLAGS, CLI, ...args], { stdio: "ignore" });
    this.#children.push({ child, exited: once(child, "exit") });
    return child.pid;
  }

  get victim() {
    return this.layout.nodes[3];
  }

  untilStatus(what, check) {
    return until(what, async () => check(await this.client.status()), 300_000);
  }

  untilWhole() {
    return this.untilStatus(
      "all is well",
      ({ health, balanced, nodes }) => health === "healthy" && balanced && nodes.every(({ state }) => state === "up"),
    );
  }

  async killVictim() {
    process.kill(this.victim.pid, "SIGKILL");
    await this.untilStatus("the node is down", ({ nodes }) => nodes.some(({ state }) => state === "down"));
  }

  /** Each look surveys every node, so one that measures clients meanwhile should leave a gap. */
  async rebuild(gapMs = 0) {
    await this.client.drain(this.victim.name);
    await this.untilStatus("it is rebuilt", async ({ health }) => health === "healthy" || delay(gapMs, false));
  }

  async revive() {
    const { dir, address } = this.victim;
    this.victim.pid = this.#spawn("node", "--dir", dir, "--listen", address, "--coordinator", this.layout.address);
    await this.untilWhole();
  }

  load(code, size, depth, signal) {
    return new Load(this.client.pool(POOLS[code]), { size, depth, signal });
  }

  async startAndPut() {
    const file = join(this.#dir, "cluster.json");
    this.#spawn("dev", "--dir", this.#dir, "--port", "0", "--out-after", "1h");
    for (const deadline = Date.now() + 60_000; !existsSync(file) && Date.now() < deadline;) await delay(10);
    this.layout = JSON.parse(readFileSync(file, "utf8"));
    execFileSync(process.execPath, [CLI, "put", "--address", this.layout.address, "default/first", CLI]);
    this.client = await connect(this.layout.address);
    await this.client.createPool(POOLS.x3, { code: "x3" });
  }

  fill(count, size) {
    return this.load("4+2", size, 16).fill(count);
  }

  async rates(code, size, depth, seconds) {
    const load = this.load(code, size, depth);
    const { put } = await run(load, 0, seconds);
    return { put: summary(put), get: summary((await run(load, 1, seconds)).get) };
  }

  scrubSeconds() {
    return secondsOf(() => this.client.scrub());
  }

  async longestPauseMs(signal, size) {
    const fault = delay(2000).then(() => process.kill(this.victim.pid, `SIG${signal}`));
    const [{ put }] = await Promise.all([run(this.load("4+2", size, 1), 0, 6), fault]);
    if (signal === "KILL") await this.revive();
    else await Promise.all([process.kill(this.victim.pid, "SIGCONT"), this.untilWhole()]);
    return put.latencyMs.max;
  }

  async rebuildSeconds() {
    await this.killVictim();
    const seconds = await secondsOf(() => this.rebuild());
    await this.revive();
    return seconds;
  }

  /** Without the gateway, as Ceph's is not running yet either. */
  memoryMib() {
    return [this.layout.coordinatorPid, ...this.layout.nodes.map(({ pid }) => pid)].reduce((sum, pid) => sum + memoryMib(pid), 0);
  }

  s3() {
    return this.layout.s3;
  }

  async stop() {
    await this.client?.close();
    await Promise.all(this.#children.map(({ child, exited }) => (child.kill("SIGTERM"), exited)));
    rmSync(this.#dir, { recursive: true, force: true });
  }
}

/** A call that fails would otherwise just drop out of the figures. */
export async function run(load, readShare, seconds) {
  const report = await load.run({ readShare, durationMs: seconds * 1000 });
  if (report.firstError) throw new Error(report.firstError);
  return report;
}

function summary({ perSecond, latencyMs }) {
  return { perSecond, meanMs: latencyMs.mean };
}

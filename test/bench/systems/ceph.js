import { execFile } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { until } from "../../support/wait.js";
import { secondsOf } from "../measure.js";

const SCRIPT = fileURLToPath(new URL("ceph-cluster", import.meta.url));
const POOLS = { "4+2": "ec42", x3: "rep3" };
const VICTIM = "3";

/** Seven OSDs on loopback, driven by Ceph's own tools. */
export class Ceph {
  name = "Ceph";
  #dir = mkdtempSync(join(tmpdir(), "strewn-ceph-"));

  async #run(program, ...args) {
    const env = { ...process.env, CEPH_CONF: join(this.#dir, "ceph.conf") };
    return (await promisify(execFile)(program, args.map(String), { env, maxBuffer: 64 << 20, timeout: 600_000 })).stdout;
  }

  #cluster(command, ...args) {
    return this.#run(SCRIPT, command, this.#dir, ...args);
  }

  async #bench(code, seconds, mode, ...args) {
    const report = await this.#run("rados", "-p", POOLS[code], "bench", seconds, mode, ...args);
    const field = (pattern) => Number(new RegExp(`${pattern}:\\s+([\\d.e-]+)`).exec(report)[1]);
    const perSecond = field("Total (?:writes|reads) made") / field("Total time run");
    return { perSecond, meanMs: 1000 * field("Average Latency\\(s\\)"), maxMs: 1000 * field("Max latency\\(s\\)") };
  }

  async #revive() {
    await this.#cluster("start-osd", VICTIM);
    await this.#run("ceph", "osd", "in", VICTIM);
    await this.#untilWhole();
  }

  async #untilWhole() {
    await until("the OSD is up", async () => (await this.#run("ceph", "osd", "dump")).includes(`osd.${VICTIM} up`));
    // Placement groups report their state once a second.
    await delay(3000);
    await this.#cluster("wait-clean");
  }

  async startAndPut() {
    await this.#cluster("up");
    await this.#run("rados", "-p", "ec42", "put", "first", SCRIPT);
  }

  async fill(count, size) {
    await this.#bench("4+2", 600, "write", "-b", size, "-t", 16, "--max-objects", count, "--no-cleanup", "--run-name", "fill");
  }

  async rates(code, size, depth, seconds) {
    const common = ["-t", depth, "--run-name", `run-${size}-${depth}`];
    const put = await this.#bench(code, seconds, "write", "-b", size, "--no-cleanup", ...common);
    return { put, get: await this.#bench(code, seconds, "rand", ...common) };
  }

  async scrubSeconds() {
    const stamps = async () => {
      const { pg_stats: groups } = JSON.parse(await this.#run("ceph", "pg", "ls-by-pool", "ec42", "-f", "json"));
      return groups.map((group) => group.last_deep_scrub_stamp).sort();
    };
    const newest = (await stamps()).at(-1);
    return secondsOf(async () => {
      await this.#run("ceph", "osd", "pool", "deep-scrub", "ec42");
      await until("every group is scrubbed", async () => (await delay(600), (await stamps())[0] > newest), 300_000);
    });
  }

  async longestPauseMs(signal, size) {
    const fault = delay(2000).then(() => this.#cluster("kill-osd", VICTIM, signal));
    const [{ maxMs }] = await Promise.all([this.#bench("4+2", 6, "write", "-b", size, "-t", 1, "--no-cleanup"), fault]);
    if (signal === "KILL") await this.#revive();
    else await this.#cluster("kill-osd", VICTIM, "CONT").then(() => this.#untilWhole());
    return maxMs;
  }

  async rebuildSeconds() {
    await this.#cluster("kill-osd", VICTIM);
    await delay(5000);
    const seconds = await secondsOf(() => this.#run("ceph", "osd", "out", VICTIM).then(() => this.#cluster("wait-clean")));
    await this.#revive();
    return seconds;
  }

  async memoryMib() {
    return parseInt(await this.#cluster("rss"));
  }

  async s3() {
    await this.#cluster("rgw");
    const text = readFileSync(join(this.#dir, "s3.env"), "utf8");
    const value = (name) => new RegExp(`${name}=(\\S+)`).exec(text)[1].replaceAll("'", "");
    return {
      endpoint: value("AWS_ENDPOINT_URL"),
      accessKey: value("AWS_ACCESS_KEY_ID"),
      secretKey: value("AWS_SECRET_ACCESS_KEY"),
    };
  }

  async stop() {
    await this.#cluster("down");
    rmSync(this.#dir, { recursive: true, force: true });
  }
}

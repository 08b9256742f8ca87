import { fork } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { poisonBuffers } from "../../dist/base/buffers.js";
import { inParallel } from "../../dist/base/concurrency.js";
import { SERVER_ENV, SERVER_NODE_FLAGS } from "../../dist/base/runtime.js";
import { connectDirect } from "../../dist/client/connect.js";
import { assertSameBytes, bytesFor } from "./data.js";
import { Relays } from "./relay.js";
import { importRelease, releasePath } from "./release.js";
import { until } from "./wait.js";

const SERVER = new URL("server-process.js", import.meta.url);
const FAULTY_DISK = new URL("faulty-disk.js", import.meta.url);
let clustersMade = 0;

// For this process and all that it starts. Benchmarks measure the product as it is run.
const isBenchmark = process.argv[1]?.startsWith(fileURLToPath(new URL("../bench/", import.meta.url)));
process.env.STREWN_POISON_BUFFERS ??= isBenchmark ? "0" : "1";
if (process.env.STREWN_POISON_BUFFERS === "1") poisonBuffers();

/**
 * A coordinator or node in a process of its own. It logs to `logFile`, and keeps its address when it is started again.
 * With the option `release: true` it runs the last release, and with `relay` it is reached through that. `spoilDisk` needs `faultyDisk: true`.
 */
export class Server {
  constructor(role, options, logFile) {
    Object.assign(this, { role, options, logFile });
  }

  get dir() {
    return this.options.dir;
  }

  get pid() {
    return this.process.pid;
  }

  get isRunning() {
    return this.process?.exitCode === null && this.process.signalCode === null;
  }

  /** What to run. It must send its address once it serves. */
  async command(release, options) {
    const program = release ? await releasePath("test/support/server-process.js") : SERVER;
    return { program, args: [JSON.stringify({ role: this.role, options })] };
  }

  /** The changes to its options last. */
  async start(changes = {}) {
    const { release, relay, faultyDisk, ...options } = Object.assign(this.options, changes);
    if (relay) Object.assign(options, { listen: relay.target, advertise: relay.address });
    const { program, args, env = process.env } = await this.command(release, options);
    if (relay) await relay.open();
    const log = openSync(this.logFile, "a");
    this.process = fork(program, args, {
      stdio: ["ignore", log, log, "ipc"],
      // Loading a bundle of authorities would take a tenth of the start.
      env: { ...SERVER_ENV, ...env, NODE_EXTRA_CA_CERTS: undefined },
      execArgv: [
        ...SERVER_NODE_FLAGS,
        ...(faultyDisk ? [`--import=${FAULTY_DISK}`] : []),
        ...(process.env.STREWN_TEST_NODE_FLAGS?.split(" ") ?? []),
      ],
    });
    closeSync(log);
    this.exited = once(this.process, "exit").finally(() => relay?.close());
    const [report] = await Promise.race([
      once(this.process, "message"),
      this.exited.then(() => [{ error: { message: "it exited" } }]),
    ]);
    if (report.error) throw Object.assign(new Error(), report.error, await this.exited.then(() => ({})));
    this.name = report.name;
    this.http = report.http;
    this.address = this.options.listen = report.address;
    return this;
  }

  /** Resolves to the exit code. */
  async kill(signal = "SIGKILL") {
    if (this.isRunning) this.process.kill(signal);
    return (await this.exited)?.[0];
  }

  /** Stops it cleanly, and starts it on the same folder. `{ release: false }` is an upgrade. */
  async restart(changes) {
    await this.kill("SIGTERM");
    return this.start(changes);
  }

  /** `read` and `write` are error codes, and `delayMs` is added to both. An empty fault mends the disk. */
  async spoilDisk(fault) {
    this.process.send(fault);
    await once(this.process, "message");
  }

  pause() {
    this.process.kill("SIGSTOP");
  }

  resume() {
    this.process.kill("SIGCONT");
  }
}

export class TestCluster {
  dir = mkdtempSync(join(process.env.STREWN_TEST_DIR ?? tmpdir(), "strewn-test-"));
  nodes = [];
  #clients = [];
  // A loopback address of its own, where the system has them, keeps a stopped server's port free for its return.
  #host =
    process.platform === "linux"
      ? `127.${1 + (process.pid % 250)}.${(process.pid >> 8) % 250}.${2 + (clustersMade++ % 250)}`
      : "127.0.0.1";

  /**
   * Starts real processes. `node(index)` gives a node's own options, such as its zone; `pools` maps names to codes.
   * `prepare(dir)` may lay out folders first. Pass the test's context as `t` to have the cluster stopped after it.
   * `release` runs the servers and `client` from the last release; `node(index)` and `coordinator` may say otherwise.
   * With `level: 1` the first release founds the cluster, so that its nodes may take part.
   * `relayed` puts the nodes behind `relays`, which can reset their connections.
   */
  static async start({
    t,
    nodes = 7,
    node = () => ({}),
    coordinator = {},
    release = false,
    level,
    relayed = false,
    pools = { default: "4+2" },
    outAfterMs = 600_000,
    security = {},
    settings,
    prepare,
  } = {}) {
    const cluster = new TestCluster();
    t?.after(() => cluster.stop());
    try {
      prepare?.(cluster.dir);
      cluster.security = security;
      cluster.coordinator = cluster.server("coordinator", "coordinator", { outAfterMs, release, ...coordinator });
      if (level === 1) await (await cluster.coordinator.start({ release: true })).restart({ release });
      else await cluster.coordinator.start();
      if (relayed) cluster.relays = await Relays.on(cluster.#host, nodes);
      const optionsOf = (index) => ({ release, relay: cluster.relays?.all[index], ...node(index) });
      await Promise.all(Array.from({ length: nodes }, (_, index) => cluster.addNode(optionsOf(index))));
      cluster.client = await cluster.connect({ release });
      if (settings) await cluster.client.configure(settings);
      for (const [name, code] of Object.entries(pools)) await cluster.client.createPool(name, { code });
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  get address() {
    return this.coordinator.address;
  }

  server(role, name, options) {
    const common = { dir: join(this.dir, name), listen: `${this.#host}:0`, security: this.security };
    return new Server(role, { ...common, ...options }, join(this.dir, `${name}.log`));
  }

  addNode(options = {}) {
    const name = `node${this.nodes.length + 1}`;
    const node = this.server("node", name, { name, coordinators: [this.address], ...options });
    this.nodes.push(node);
    return node.start();
  }

  node(name) {
    return this.nodes.find((node) => node.name === name);
  }

  /** Another client, closed with the cluster. With `release: true` it is the last release's SDK. */
  async connect({ release, ...options } = {}, address = this.address) {
    const connect = release ? (await importRelease("dist/client/connect.js")).connectDirect : connectDirect;
    const open = () => connect(address, { ...this.security, ...options });
    // A short timeout is meant for later calls, but limits connecting too.
    const client = await (options.timeoutMs < 5000 ? until("it connects in time", open) : open());
    this.#clients.push(client);
    return client;
  }

  pool(name = "default") {
    return this.client.pool(name);
  }

  /** The servers that hold a key's head, by slot. */
  async holdersOf(key, pool = "default") {
    await this.client.listPools();
    const { blocks } = await this.client.locate(pool, key);
    return blocks[0].holders.map(({ node }) => this.node(node));
  }

  untilStatus(what, check, timeoutMs) {
    const look = async () => {
      const status = await this.client.status();
      if (check(status)) return status;
      const { health, pools, warnings, rebuild, balanced, lost } = status;
      throw new Error(
        JSON.stringify({
          health,
          balanced,
          pools,
          warnings,
          rebuild,
          lost,
          nodes: status.nodes.map((n) => `${n.name} ${n.state}`),
        }),
      );
    };
    return until(what, look, timeoutMs);
  }

  /** Every page is in place, and no data is moving. */
  untilHealthy(timeoutMs) {
    return this.untilStatus("the cluster is healthy", ({ health, balanced }) => health === "healthy" && balanced, timeoutMs);
  }

  /** Kills nodes, and has the coordinator give up on them as soon as it notices. */
  async lose(...nodes) {
    await Promise.all(nodes.map((node) => node.kill()));
    const isDown = (status) => nodes.every((node) => status.nodes.find(({ name }) => name === node.name).state !== "up");
    await this.untilStatus("the nodes are down", isDown);
    await Promise.all(nodes.map(({ name }) => this.client.drain(name)));
  }

  async stop() {
    await Promise.all([this.coordinator, ...this.nodes].map((server) => server?.kill()));
    this.relays?.close();
    await Promise.all(this.#clients.map((client) => client.close()));
    if (!process.env.STREWN_KEEP) rmSync(this.dir, { recursive: true, force: true });
  }
}

/** Stores `count` objects made from their keys, and returns a function that checks them all. */
export async function fill(pool, count, sizeOf, prefix = "key") {
  const objects = Array.from({ length: count }, (_, index) => ({ key: `${prefix}${index}`, size: sizeOf(index) }));
  await inParallel(objects, 32, ({ key, size }) => pool.put(key, bytesFor(key, size)));
  return (from = pool, skip = []) =>
    inParallel(
      objects.filter(({ key }) => !skip.includes(key)),
      32,
      async ({ key, size }) => {
        assertSameBytes((await from.get(key)).body, bytesFor(key, size), key);
      },
    );
}

// The kinds of facts that come from a running cluster. It is started through the command line, which every release has.

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { SERVER_NODE_FLAGS } from "../../../dist/base/runtime.js";
import { launch } from "../../cli/support.js";
import { spoilPage } from "../../support/damage.js";
import { bytesFor } from "../../support/data.js";
import { until } from "../../support/wait.js";
import { commandsWithJson } from "./kinds/cli.js";
import { httpFacts } from "./kinds/http.js";
import { isRunOf, jsonFacts, RUNS } from "./kinds/json.js";
import { metricFacts } from "./kinds/metric.js";

export const RUNNING_KINDS = ["http", "json", "metric"];

const NODES = ["node1", "node2", "node3", "node4"];
const PAGE_BYTES = 64 << 10;
const TIMEOUT_MS = 60_000;

/** An empty list shows nothing of its items, so the cluster is led into the troubles that fill the reports. */
export async function runningFacts(root) {
  const commands = await commandsWithJson(root);
  const cluster = new Cluster(root);
  const facts = [];
  // An older build lacks the newer commands.
  const isKnown = (run) => commands.some((command) => isRunOf(command, run));
  const factsOf = (runs) => jsonFacts(cluster, runs.filter(isKnown));
  try {
    await cluster.start();
    facts.push(...(await factsOf(RUNS.healthy)));
    await loseKey(cluster);
    facts.push(...(await factsOf(RUNS.rotten)));
    await cluster.untilStatus("a drain is under way", ({ rebuild, lost }) => rebuild.shares.length > 0 && lost.length > 0);
    facts.push(...(await withFullStatus(() => factsOf(RUNS.draining))));
    facts.push(...(await monitorFacts(cluster)));
    await cluster.kill(NODES.slice(1));
    await cluster.untilStatus("one node is left", ({ nodes }) => nodes.filter(({ state }) => state === "up").length === 1);
    facts.push(...(await factsOf(RUNS.withoutQuorum)));
    await cluster.kill(["coordinator"]);
    facts.push(...(await factsOf(RUNS.stopped)));
    return facts;
  } finally {
    await cluster.stop();
  }
}

/** A status leaves out what a slow server has not told in time, so this looks again. */
function withFullStatus(look) {
  return until("the status lists the lost key and the drain's shares", async () => {
    const facts = await look();
    const has = (ending) => facts.some((fact) => fact.includes(ending));
    return [".lost", ".shares"].every((list) => !has(`${list} is array`) || has(`${list}[] is `)) && facts;
  });
}

/** Spoils both data pages of an object in a 2+1 pool. */
async function loseKey(cluster) {
  const { client } = cluster;
  const bytes = bytesFor("lost", 2 * PAGE_BYTES);
  await client.createPool("rotten", { code: "2+1" });
  await client.pool("rotten").put("lost", bytes);
  await cluster.untilStatus("every page is stored", ({ health }) => health === "healthy");
  const { holders } = (await client.locate("rotten", "lost")).blocks[0];
  for (const slot of [0, 1]) spoilPage(cluster.servers[holders[slot].node], bytes.subarray(slot * PAGE_BYTES));
  cluster.bystander = NODES.find((name) => !holders.some(({ node }) => node === name));
}

async function monitorFacts(cluster) {
  const { coordinator, node1: node, gateway } = cluster.servers;
  // The gateway has no count of calls until it has served one.
  await (await cluster.connect(gateway.address)).pool("rotten").stat("lost");
  const facts = [];
  for (const [role, { http }] of Object.entries({ coordinator, node, gateway })) {
    facts.push(...(await withFullStatus(() => httpFacts(role, http))));
    facts.push(...metricFacts(role, await (await fetch(`http://${http}/metrics`)).text()));
  }
  return facts;
}

class Cluster {
  dir = mkdtempSync(join(tmpdir(), "strewn-interface-"));
  servers = {};
  /** The node that holds nothing of the lost key. */
  bystander;
  #clients = [];
  // As in TestCluster: no other test takes over the port of a server that has stopped.
  #host = process.platform === "linux" ? `127.${1 + (process.pid % 250)}.${(process.pid >> 8) % 250}.1` : "127.0.0.1";

  constructor(root) {
    this.root = root;
  }

  async start() {
    mkdirSync(join(this.dir, "files"));
    writeFileSync(join(this.dir, "files/small"), "some bytes");
    const { address } = await this.#serve("coordinator", "coordinator --dir coordinator");
    await Promise.all(NODES.map((name) => this.#serve(name, `node --dir ${name} --name ${name} --coordinator ${address}`)));
    await this.#serve("gateway", `gateway --coordinator ${address}`);
    this.client = await this.connect(address);
    await this.untilStatus(
      "the nodes are up",
      ({ nodes }) => nodes.filter(({ state }) => state === "up").length === NODES.length,
    );
  }

  run(args) {
    const env = {
      STREWN_ADDRESS: this.servers.coordinator?.address,
      STREWN_TIMEOUT: `${TIMEOUT_MS}ms`,
      NODE_EXTRA_CA_CERTS: undefined,
    };
    return launch(process.execPath, [...SERVER_NODE_FLAGS, join(this.root, "dist/cli/main.js"), ...args], { cwd: this.dir, env });
  }

  async connect(address) {
    const { connect } = await import(pathToFileURL(join(this.root, "dist/index.js")));
    const client = await until("it connects", () => connect(address, { timeoutMs: TIMEOUT_MS }));
    this.#clients.push(client);
    return client;
  }

  untilStatus(what, check) {
    return until(what, async () => check(await this.client.status()));
  }

  async kill(names) {
    for (const name of names) this.servers[name].child.kill("SIGKILL");
    await Promise.all(names.map((name) => this.servers[name].ended));
  }

  async stop() {
    await this.kill(Object.keys(this.servers));
    await Promise.all(this.#clients.map((client) => client.close()));
    rmSync(this.dir, { recursive: true, force: true });
  }

  async #serve(name, line) {
    const running = this.run(`${line} --listen ${this.#host}:0 --http-listen ${this.#host}:0`.split(" "));
    const server = (this.servers[name] = { ...running, name, dir: join(this.dir, name) });
    let log = "";
    server.child.stdout.on("data", (chunk) => (log += chunk));
    await server.untilOutput(/"msg":"serving"/);
    const { address, http } = JSON.parse(/^.*"msg":"serving".*$/m.exec(log)[0]);
    return Object.assign(server, { address, http });
  }
}

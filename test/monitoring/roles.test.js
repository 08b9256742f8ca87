// The three servers as an operator starts them: from the command line, with a token.

import assert from "node:assert/strict";
import { execFile, fork, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { connectDirect } from "../../dist/client/connect.js";
import { dashboardRoutes } from "../../dist/coordinator/dashboard/routes.js";
import { HEALTH_PATH, monitorPaths } from "../../dist/monitoring/monitor.js";
import { freeAddress, tempFolder } from "../coordinator/support.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const TOKEN = "monitoring-token";
const ODD_NAME = 'a "quoted" \\ name';
const env = { PATH: process.env.PATH, STREWN_TOKEN: TOKEN };
const dir = mkdtempSync(join(tmpdir(), "strewn-test-"));
const children = [];
const roles = {};
let client;

async function strewn(role, ...args) {
  const child = fork(MAIN, [role, "--listen=127.0.0.1:0", "--http-listen=127.0.0.1:0", "--log-level=silent", ...args], {
    env,
    execArgv: [],
  });
  const exited = once(child, "exit");
  const kill = () => (child.kill("SIGKILL"), exited);
  children.push(kill);
  const [serving] = await Promise.race([once(child, "message"), exited.then(() => assert.fail(`the ${role} exited`))]);
  return { ...serving, kill };
}

const startNode = (folder, ...args) =>
  strewn("node", `--dir=${join(dir, folder)}`, `--coordinator=${roles.coordinator.address}`, "--capacity=1GiB", ...args);
const startCoordinator = (address) =>
  strewn("coordinator", `--dir=${join(dir, "map")}`, `--listen=${address}`, "--default-pool=x2", "--default-pool-nodes=3");
const get = ({ http }, path, token) =>
  fetch(`http://${http}${path}`, { headers: token ? { authorization: `Bearer ${token}` } : {} });
const scrape = async (server) => (await get(server, "/metrics", TOKEN)).text();

function valueIn(metrics, series) {
  const line = metrics.split("\n").find((other) => other.startsWith(`${series} `));
  return Number(line?.slice(series.length));
}

before(async () => {
  roles.coordinator = await startCoordinator(await freeAddress());
  [roles.node] = await Promise.all([startNode("1", `--name=${ODD_NAME}`, "--zone=rack1"), startNode("2")]);
  roles.gateway = await strewn("gateway", `--coordinator=${roles.coordinator.address}`);
  client = await connectDirect(roles.coordinator.address, { token: TOKEN });
});

after(async () => {
  await client?.close();
  await Promise.all(children.map((kill) => kill()));
  rmSync(dir, { recursive: true, force: true });
});

test("the default pool waits for its nodes", async () => {
  assert.deepEqual(await client.listPools(), []);
  await startNode("3");
  const { name, code } = await until("there is a pool", async () => (await client.listPools())[0]);
  assert.deepEqual([name, code], ["default", "x2"]);
});

test("every HTTP route but the health check refuses a missing or wrong token", async () => {
  for (const [role, server] of Object.entries(roles)) {
    const paths = monitorPaths(role === "coordinator" ? dashboardRoutes() : {});
    const served = (await (await get(server, "/nothing", TOKEN)).text()).match(/\/\S*/g);
    assert.deepEqual(served.toSorted(), paths.toSorted(), "the walk leaves no route out");
    for (const path of paths) {
      const statuses = await Promise.all(
        [undefined, "wrong", TOKEN].map(async (token) => (await get(server, path, token)).status),
      );
      assert.deepEqual(statuses, path === HEALTH_PATH ? [200, 200, 200] : [401, 401, 200], `${role} ${path}`);
    }
  }
});

test("the metrics follow the cluster", async () => {
  const received = valueIn(await scrape(roles.node), "strewn_node_received_bytes_total");
  await Promise.all(Array.from({ length: 40 }, (_, index) => client.pool("default").put(`key${index}`, Buffer.alloc(1000))));
  const ofNode = await scrape(roles.node);
  assert.ok(valueIn(ofNode, "strewn_node_received_bytes_total") > received + 1000);
  assert.equal(valueIn(ofNode, "strewn_node_capacity_bytes"), 2 ** 30);
  const metrics = await until("all is in place", async () => {
    const text = await scrape(roles.coordinator);
    return valueIn(text, 'strewn_cluster_health{health="healthy"}') === 1 && text;
  });
  assert.equal(valueIn(metrics, 'strewn_pool_stored_bytes{pool="default"}'), 40_000);
  assert.equal(valueIn(metrics, 'strewn_cluster_nodes{state="up"}'), 3);
  assert.equal(valueIn(metrics, `strewn_cluster_node_capacity_bytes{node=${JSON.stringify(ODD_NAME)},zone="rack1"}`), 2 ** 30);
});

test("each role shows its background jobs", async () => {
  const startedAtMs = Date.now() - process.uptime() * 1000;
  for (const [role, name] of Object.entries({ coordinator: "liveness", node: "heartbeat", gateway: "readiness" })) {
    const job = await until(`${name} has succeeded`, async () => {
      const { jobs } = await (await get(roles[role], "/jobs.json", TOKEN)).json();
      return jobs.find((one) => one.name === name && one.lastSuccessAtMs > startedAtMs);
    });
    assert.match(job.state, /^(running|waiting)$/);
    const seconds = valueIn(await scrape(roles[role]), `strewn_job_last_success_timestamp_seconds{name="${name}"}`);
    assert.ok(seconds >= job.lastSuccessAtMs / 1000 && seconds <= Date.now() / 1000);
  }
});

test("promtool check metrics passes for each role", { skip: skipWithout("promtool") }, async () => {
  const check = (input) => spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" });
  assert.notEqual(check("# TYPE misnamed_total gauge\nmisnamed_total 1\n").status, 0);
  for (const [role, server] of Object.entries(roles)) {
    const metrics = await scrape(server);
    assert.equal(valueIn(metrics, `strewn_serving{role="${role}"}`), 1);
    assert.ok(valueIn(metrics, "process_resident_memory_bytes") > 0);
    const { status, stdout, stderr } = check(metrics);
    assert.deepEqual([status, stdout + stderr], [0, ""], role);
  }
});

test("the monitoring page names every metric", async () => {
  const page = readFileSync(new URL("../../docs/monitoring.md", import.meta.url), "utf8");
  const metrics = (await Promise.all(Object.values(roles).map(scrape))).join("");
  const names = metrics.match(/(?<=^# TYPE )strewn_\w+/gm);
  assert.deepEqual(
    names.filter((name) => !page.includes(`\`${name}`)),
    [],
  );
});

test("a default pool that was removed stays removed", async () => {
  await client.deletePool("default");
  await roles.coordinator.kill();
  roles.coordinator = await startCoordinator(roles.coordinator.address);
  // Changes to the map take turns, so this one follows whatever the start has done.
  await client.createPool("later", { code: "x2" });
  assert.deepEqual(
    (await client.listPools()).map(({ name }) => name),
    ["later"],
  );
});

test("a coordinator with bad flags names the cure and writes nothing", async (t) => {
  const folder = tempFolder(t);
  const dead = await freeAddress();
  for (const [args, expected] of [
    [[], /give --dir, or --etcd/],
    [[`--dir=${folder}`, `--etcd=http://${dead}`], /only one of them/],
    [[`--etcd=${dead}`], /not the URL of an etcd member/],
    [[`--etcd=http://root:secret@${dead}`], /^(?!.*secret).*no user or password/],
    [[`--etcd=http://${dead}`], /etcd does not answer.*ECONNREFUSED/],
    [[`--dir=${folder}`, "--default-pool=4+2", "--default-pool-nodes=5"], /at least 6/],
    [[`--dir=${folder}`, "--restore-without=node1"], /--restore-without needs --restore-from/],
    [[`--dir=${folder}`, `--http-listen=${roles.node.http}`], /is in use/],
  ]) {
    const run = promisify(execFile)(process.execPath, [MAIN, "coordinator", "--listen=127.0.0.1:0", ...args], {
      env,
      timeout: 60_000,
    });
    await assert.rejects(run, { stderr: expected });
  }
  assert.deepEqual(readdirSync(folder), []);
});

test("the servers load prom-client only for a monitor", () => {
  const modules = ["node/server", "coordinator/server", "gateway/server", "monitoring/metrics"];
  const script = `
    const { cache } = (await import("node:module")).createRequire(${JSON.stringify(MAIN)});
    for (const url of ${JSON.stringify(modules.map((name) => new URL(`../../dist/${name}.js`, import.meta.url)))}) {
      await import(url);
      console.log(Object.keys(cache).some((path) => path.includes("prom-client")));
    }`;
  const { stdout } = spawnSync(process.execPath, ["--input-type=module", "-e", script], { encoding: "utf8" });
  assert.equal(stdout, "false\nfalse\nfalse\ntrue\n");
});

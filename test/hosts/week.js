// An operator's week, on hosts that run the README's commands. week.test.js starts it in namespaces of its own.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { connect } from "../../dist/index.js";
import { cli, launch, ROOT, succeeds } from "../cli/support.js";
import { sdkClient } from "../s3/support.js";
import { fill } from "../support/cluster.js";
import { startLoad } from "../support/history-load.js";
import { until } from "../support/wait.js";
import { BRIDGE, Host, makeNetwork, OWN_ADDRESS } from "./network.js";

const OUT_AFTER_MS = 8000;
const LOAD = { clients: 2, pauseMs: 200 };
const PATIENT = { timeoutMs: 30_000 };
const [SECRET_TEXT, OPEN_TEXT] = ["kept-in-strewn-", "sent-in-the-clear-"];

const root = process.argv[2];
const commands = readFileSync(join(ROOT, "README.md"), "utf8").match(/^strewn serve [^#\n]+/gm);
assert.equal(commands.length, 3, "the README has three hosts in three commands");
makeNetwork();
const hosts = [1, 2, 3, 4].map((number) => new Host(number, root));
const [first, second, third, fourth] = hosts;
const env = { STREWN_OUT_AFTER: `${OUT_AFTER_MS}ms` };
let ticket, cluster;
const strewn = () => cli({ env: { STREWN_ADDRESS: ticket } });
const step = (what) => console.log(`${Math.round(performance.now() / 1000)} s: ${what}`);
const nodesOf = (status, { name }) => status.nodes.filter(({ host, state }) => host === name && state !== "out");

function untilStatus(what, isSo) {
  return until(what, async () => {
    const status = await cluster.status();
    if (isSo(status)) return status;
    throw new Error(JSON.stringify([status.health, status.warnings, status.nodes.map(({ name, state }) => `${name} ${state}`)]));
  });
}

function untilHealthy(count) {
  const isUp = ({ state }) => state === "up";
  return untilStatus("it is healthy", (s) => s.health === "healthy" && s.balanced && s.nodes.filter(isUp).length === count);
}

step("three hosts in three commands");
await first.boot(commands[0], env);
await Promise.all([second, third].map((host, at) => host.boot(commands[at + 1], { ...env, TICKET: first.published.ticket })));
ticket = await until(
  "the ticket lists every host",
  () => first.published.ticket.split(",").length === 3 && first.published.ticket,
);
assert.equal(statSync(join(first.dir, "lib/strewn/cluster.json")).mode & 0o777, 0o600);
assert.deepEqual(second.published.s3, { endpoint: `http://${second.ip}:7402` });
cluster = await connect(ticket, PATIENT);
const founded = await untilStatus("there is a pool", ({ pools, health }) => pools.length === 2 && health === "healthy");
assert.equal(founded.pools.find(({ name }) => name === "default").code, "3+3");
assert.deepEqual(
  founded.nodes.map(({ name, zone, folder }) => `${name} ${zone} ${folder}`).sort(),
  [1, 2, 3].flatMap((host) => [1, 2].map((disk) => `store${host}-disk${disk} store${host} /srv/disk${disk}`)),
);

step("traffic holds no plaintext");
const captured = join(root, "traffic.pcap");
const capture = launch("tcpdump", [
  "-i",
  BRIDGE,
  "-Z",
  "root",
  "-U",
  "--immediate-mode",
  "-w",
  captured,
  "not",
  "host",
  OWN_ADDRESS,
]);
await capture.untilOutput(/listening on/);
const s3 = sdkClient(second.published.s3.endpoint, first.published.s3);
const object = { Bucket: "default", Key: SECRET_TEXT, Body: SECRET_TEXT.repeat(20_000) };
await until("the first host's key works on another", () => s3.putObject(object));
assert.equal(await (await s3.getObject(object)).Body.transformToString(), object.Body);
await succeeds(second.run(`echo ${OPEN_TEXT} >/dev/tcp/${third.ip}/7402`));
await until("the capture shows what is sent in the clear", () => readFileSync(captured).includes(OPEN_TEXT));
capture.child.kill();
assert.ok(statSync(captured).size > object.Body.length, "the pages were not captured");
for (const text of [SECRET_TEXT, /\/\/(.*)@/.exec(ticket)[1]]) assert.ok(!readFileSync(captured).includes(text));

step("a wrong ticket is refused");
const { formatTicket, newSecret } = await import("../../dist/rpc/tickets/ticket.js");
const wrong = formatTicket({ secret: newSecret(), addresses: [`${first.ip}:7400`] });
await assert.rejects(connect(wrong), { code: "UNAUTHENTICATED" });
await assert.rejects(fourth.boot(commands[1], { TICKET: wrong }), /the ticket is wrong/);
assert.deepEqual(readdirSync(join(fourth.dir, "srv/disk1")), []);

let pool = cluster.pool("default");
const check = await fill(pool, 40, (index) => (index % 4 === 0 ? 1_000_000 : 20_000));
const loads = [startLoad(pool, LOAD)];
const progress = () => loads.at(-1).progress(10);
for (const host of [third, second, first]) {
  step(`${host.name} is killed`);
  await host.kill();
  await progress();
  await strewn().ok("put default/while-down -", { input: host.name });
  assert.equal((await strewn().ok("get default/while-down")).stdout, host.name);
  await check();
  await host.boot();
  await untilHealthy(6);
}

step("a fourth host joins");
await fourth.boot(commands[1], { ...env, TICKET: ticket });
const grown = await untilHealthy(8);
assert.ok(nodesOf(grown, fourth).every(({ slots }) => slots > 0));

step("a host reboots under maintenance");
assert.match((await strewn().ok("maintenance store2")).stdout, /it is safe to stop store2/);
const before = await untilHealthy(8);
assert.equal(await second.shutDown(), 0);
const isLongDown = ({ downSinceMs }) => downSinceMs > 0 && Date.now() - downSinceMs > OUT_AFTER_MS;
const overdue = await untilStatus("it is overdue", (status) => nodesOf(status, second).every(isLongDown));
assert.equal(nodesOf(overdue, second).length, 2, "its nodes were given up");
await progress();
await second.boot();
const after = await untilHealthy(8);
await strewn().ok("maintenance store2 --end");
const sum = (nodes, value) => nodes.reduce((total, node) => total + value(node), 0);
const written = (status) => sum(status.nodes, ({ counters }) => counters?.rebuildWrittenBytes ?? 0);
// The counters of the host that rebooted have started again, and show what it has caught up on.
const moved = written(after) - written({ nodes: before.nodes.filter(({ host }) => host !== second.name) });
const held = sum(nodesOf(before, second), ({ usedBytes }) => usedBytes);
console.log(`moved ${moved} of ${held} bytes`);
assert.ok(moved < 0.05 * held);

step("a host starts with a disk unmounted");
await third.shutDown();
const mount = third.unmount("disk2");
await third.boot();
await third.serving.untilOutput(/\/srv\/disk2 was node \\"store3-disk2\\" and is now empty.*not mounted/);
await progress();
assert.deepEqual(readdirSync(join(third.dir, "srv/disk2")), []);
mount();
assert.equal((await untilHealthy(8)).nodes.length, 8);

step("a disk is replaced");
await strewn().fails("replace store4-disk1", 1, /holds the data of node/);
fourth.unmount("disk1");
await strewn().ok("replace store4-disk1");
const { nodes } = await untilStatus("the old disk holds nothing", (s) =>
  s.nodes.some(({ state, slots }) => state === "out" && !slots),
);
await untilHealthy(8);
await strewn().ok(["forget", nodes.find(({ name }) => name.startsWith("store4-disk1~")).name]);

step("the secret is rotated");
const [oldTicket, oldCluster] = [ticket, cluster];
const unfailing = { ...LOAD, bearable: ["CONDITION_FAILED"] };
const onOldTicket = startLoad(pool, { ...unfailing, prefix: "old/" });
ticket = (await strewn().json("rotate-secret")).ticket;
cluster = await connect(ticket, PATIENT);
pool = cluster.pool("default");
const throughGateway = await connect(ticket.replace(/@.*/, `@${third.ip}:7401`), PATIENT);
const onNewTicket = startLoad([pool, throughGateway.pool("default")], { ...unfailing, prefix: "new/" });
await Promise.all([onOldTicket.progress(10), onNewTicket.progress(10)]);
await Promise.all([onOldTicket, ...loads].map((load) => load.finish()));
await strewn().ok("rotate-secret --finish");
await onNewTicket.progress(20);
await onNewTicket.finish();
await assert.rejects(connect(oldTicket), { code: "UNAUTHENTICATED" });
await assert.rejects(oldCluster.pool("default").put("late", "value", { signal: AbortSignal.timeout(3000) }));
await assert.rejects(pool.get("late"), { code: "NOT_FOUND" });
await s3.putObject(object);
loads.push(startLoad(pool, { ...LOAD, prefix: "last/" }));

step("the first host is lost, and another takes over");
await first.kill();
await progress();
await strewn().fails("rotate-secret", 5, /every host must take part/);
assert.match((await strewn().ok("takeover store3")).stdout, /the coordinator runs on store3/);
await untilStatus("its nodes are down", (status) =>
  status.nodes.every(({ host, state }) => host !== first.name || state !== "up"),
);
await strewn().ok("drain store1");
await untilHealthy(6);

step("a host reboots with the old ticket on its command line");
await second.shutDown();
await second.boot();
const last = await untilHealthy(6);
assert.deepEqual([last.lost, last.warnings], [[], []]);
await progress();
for (const load of [...loads, onOldTicket, onNewTicket]) await load.finish(pool);
await check(pool);
assert.equal(await (await s3.getObject(object)).Body.transformToString(), object.Body);
step("the week is over");
process.exit(0);

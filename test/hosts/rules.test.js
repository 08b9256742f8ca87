// The parts of a host that need no cluster.

import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { hostname } from "node:os";
import { test } from "node:test";
import { ensureNewestMap } from "../../dist/coordinator/restore.js";
import { predecessorOf } from "../../dist/coordinator/replacement-gate.js";
import { isStillItsOwn, withDisk } from "../../dist/host/disks.js";
import { mergeMetrics } from "../../dist/host/pages.js";
import { checkedDisks, newHostName, newNodeName, peersIn, portsOf } from "../../dist/host/placement.js";
import { accepting, following, isRetired, keepingOnly, using } from "../../dist/host/secrets.js";
import { connect } from "../../dist/index.js";
import { nodeServices } from "../../dist/node/services.js";
import { RemoteNodes } from "../../dist/coordinator/node-maps.js";
import { serve, unary } from "../../dist/rpc/server.js";
import { DISCOVERY, service } from "../../dist/rpc/services.js";
import { Authority } from "../../dist/rpc/tickets/authority.js";
import { TicketSecurity } from "../../dist/rpc/tickets/ticket-security.js";
import { formatTicket, newSecret, ticketIn } from "../../dist/rpc/tickets/ticket.js";

const [OLD, NEW, THIRD] = [newSecret(), newSecret(), newSecret()];
const node = (number, address, more) => ({
  number,
  id: `id${number}`,
  name: `n${number}`,
  address,
  zone: "",
  state: "up",
  ...more,
});

test("a ticket is read back, and a damaged one is refused without being shown", () => {
  const ticket = formatTicket({ secret: OLD, addresses: ["store1:7400", "[::1]:7400"] });
  for (const given of [ticket, ` ${ticket}\r\n`, `${ticket}/`, [ticket]])
    assert.deepEqual(ticketIn(given), { secret: OLD, addresses: ["store1:7400", "[::1]:7400"] });
  assert.equal(ticketIn("store1:7400,store2:7400"), undefined);
  const typo = OLD.slice(0, 9) + (OLD[9] === "A" ? "B" : "A") + OLD.slice(10);
  const refused = [
    [`"${ticket}"`, /quotation marks/],
    [ticket.replace(OLD, typo), /secret is wrong or cut short/],
    [ticket.replace(OLD, OLD.slice(1)), /secret is wrong or cut short/],
    [ticket.replace(OLD, "password"), /secret is wrong or cut short/],
    [`strewn://${OLD}`, /has the form/],
    [`${OLD}@store1:7400`, /has the form/],
    [`strewn://${OLD}@store1`, /not an address/],
    [[ticket, "store2:7400"], /goes alone/],
  ];
  for (const [given, cause] of refused)
    assert.throws(
      () => ticketIn(given),
      ({ code, message }) => code === "INVALID_ARGUMENT" && cause.test(message) && !message.includes(OLD.slice(12, 30)),
      String(cause),
    );
});

test("a secret stands for the same authority in every release", async () => {
  const certificate = new X509Certificate(await (await Authority.of("A".repeat(48))).certify());
  assert.equal(certificate.subject, "CN=Strewn 67baf11cad32cb6f");
  assert.ok(certificate.ca && certificate.verify(certificate.publicKey));
});

test("a server takes both tickets during a rotation, and only the new one after it", async (t) => {
  const security = await TicketSecurity.of([OLD], []);
  const handlers = { Describe: unary(() => ({ role: "gateway" })) };
  const { address, stop } = await serve("127.0.0.2:0", security, [{ definition: service(DISCOVERY), handlers }]);
  t.after(stop);
  const outcomeWith = (secret) =>
    connect(formatTicket({ secret, addresses: [address] }), { timeoutMs: 60_000 }).then(
      (cluster) => cluster.close().then(() => "ok"),
      ({ code, message }) => (assert.match(message, /ticket is wrong.*another cluster's, or its secret has been rotated/), code),
    );
  const steps = [
    [[OLD], ["ok", "UNAUTHENTICATED"]],
    [
      [OLD, NEW],
      ["ok", "ok"],
    ],
    [
      [NEW, OLD],
      ["ok", "ok"],
    ],
    [[NEW], ["UNAUTHENTICATED", "ok"]],
  ];
  for (const [secrets, outcomes] of steps) {
    await security.update(secrets);
    assert.deepEqual(await Promise.all([OLD, NEW].map(outcomeWith)), outcomes);
  }
  // Trusting the server is not enough to be trusted by it.
  const impostor = Object.assign(await TicketSecurity.of([NEW]), { token: OLD });
  await assert.rejects(connect(address, impostor), { code: "UNAUTHENTICATED", message: /use the ticket/ });
  await assert.rejects(connect(address, { ...impostor, token: `"${NEW}"` }), { message: /quotation marks/ });
});

test("the steps of a rotation may be repeated, and not skipped or crossed", () => {
  let state = { secrets: [OLD], hasSwitched: false, retired: [] };
  const take = (step) => [1, 2].forEach(() => (state = { ...state, ...step(state, NEW) }));
  const refuses = (step, secret) => assert.throws(() => step(state, secret), { code: /REFUSED|INVALID/ });
  refuses(using, NEW);
  refuses(accepting, "password");
  take(accepting);
  refuses(accepting, THIRD);
  for (const secret of [OLD, NEW]) refuses(keepingOnly, secret);
  take(using);
  refuses(using, OLD);
  const inRotation = state;
  assert.deepEqual(following({ secrets: [OLD], retired: [] }, inRotation), { secrets: [NEW, OLD], hasSwitched: true });
  assert.deepEqual(following({ secrets: [THIRD], retired: [] }, inRotation), {});
  take(keepingOnly);
  assert.deepEqual(state.secrets, [NEW]);
  assert.ok(isRetired(state, OLD));
  assert.deepEqual(following(state, inRotation), {}, "a host that lags has brought the old secret back");
  refuses(accepting, OLD);
});

test("disks that swap mount points keep their names apart", () => {
  const [a, b] = ["a", "b"].map((id) => ({ path: `/${id}`, id, name: id }));
  const byPath = (disks) => Object.fromEntries(disks.map(({ path, id }) => [path, id]));
  assert.deepEqual(byPath(withDisk([a, b], { ...b, path: "/a" })), { "/a": "b", "/b": "a" });
  assert.deepEqual(byPath(withDisk([a, b], { ...b, path: "/c" })), { "/a": "a", "/c": "b" });
  assert.deepEqual(byPath(withDisk([a, b], { ...b, id: "new" })), { "/a": "a", "/b": "new" });
});

test("a new disk replaces a node only while that has its name, on this host", () => {
  const known = { path: "/a", id: "id0", name: "n0" };
  const fates = [{}, { name: "n0~id0" }, { host: "other" }].map((change) => [
    node(0, "a:1", { host: "own", ...change }),
    node(1, "a:1", { name: "n0" }),
  ]);
  assert.deepEqual(
    fates.map((nodes) => isStillItsOwn(known, nodes, "own")),
    [true, false, false],
  );
});

test("names follow host and disk, and are never another's", () => {
  assert.equal(newNodeName("store1", "/srv/disk1/strewn", []), "store1-disk1");
  assert.equal(newNodeName("store1", "/srv/a b\n", ["store1-a_b_", "store1-a_b_-2"]), "store1-a_b_-3");
  const unnamed = { host: "10.0.0.2", isNamed: false };
  const own = newHostName(unnamed, undefined);
  assert.equal(own.length, Math.min(32, hostname().length));
  assert.equal(newHostName(unnamed, { nodes: [node(0, "10.0.0.1:7400", { zone: own })] }), "10.0.0.2");
  const longNames = ["1", "2"].map((end) => newHostName({ host: "x".repeat(40) + end, isNamed: true }, undefined));
  assert.equal(new Set(longNames).size, 2);
  assert.equal(newHostName(portsOf("0.0.0.0:7400", "store9", 1), undefined), "store9");
});

test("a host's flags are checked", () => {
  assert.throws(() => checkedDisks(["/a", "/a/"], "/d"), /given twice/);
  assert.throws(() => checkedDisks(["/a/b", "/a"], "/d"), /inside "\/a"/);
  assert.throws(() => checkedDisks(["/a"], "/a/d"), /system disk/);
  assert.throws(() => checkedDisks([""], "/d"), /is empty/);
  assert.deepEqual(checkedDisks(["/a", "/ab", "/d/a"], "/d"), ["/a", "/ab", "/d/a"]);
  for (const port of [0, 65_533]) assert.throws(() => portsOf(`127.0.0.1:${port}`, undefined, 2), /takes 6 ports/);
  assert.equal(portsOf("0.0.0.0:7400", "nat:9000", 1).advertise(4), "nat:9004");
});

test("a ticket lists the first port of each other host", () => {
  const nodes = [
    ["a:7400", "a"],
    ["b:7405", "b"],
    ["b:7400", "b"],
    ["c:7400", "c"],
  ].map(([address, zone], at) => node(at, address, { zone }));
  nodes[3].state = "out";
  assert.deepEqual(peersIn({ nodes }, ["a:7400"]), ["b:7400"]);
});

test("a host's metrics keep each family together", () => {
  const scrape = (labels) => `# HELP a A.\n# TYPE a gauge\na${labels} 1\n\n# HELP b B.\n# TYPE b gauge\nb 2\n`;
  assert.equal(
    mergeMetrics([
      ["p", scrape("")],
      ["q", scrape('{x="{ }"}')],
    ]),
    '# HELP a A.\n# TYPE a gauge\na{process="p"} 1\na{process="q",x="{ }"} 1\n# HELP b B.\n# TYPE b gauge\nb{process="p"} 2\nb{process="q"} 2\n',
  );
});

test("a new disk does not take the place of another at its address", () => {
  const map = { nodes: [node(0, "a:7400")] };
  assert.equal(predecessorOf(map, { name: "new", address: "a:7400", hostNodes: 2 }), undefined);
  assert.equal(predecessorOf(map, { name: "new", address: "a:7400", hostNodes: 0 }), map.nodes[0]);
});

test("in a restore a node does not answer for another at its address, and a takeover does without a minority only", async (t) => {
  const running = new Set();
  const { address, stop } = await serve("127.0.0.1:0", {}, nodeServices(running));
  t.after(stop);
  const map = { clusterId: "c", epoch: 9, pools: [], nodes: [0, 1, 2, 3].map((number) => node(number, address)) };
  const start = (number) => running.add({ folder: { identity: { id: `id${number}` } }, maps: { current: () => map } });
  const saved = [];
  const store = { load: async () => undefined, save: async (restored) => saved.push(restored) };
  const restore = (withoutMinority) =>
    ensureNewestMap(store, new RemoteNodes({}), {
      restore: { from: [address], withoutMinority },
      random: () => 0,
      log: { warn() {} },
    });
  [0, 1].forEach(start);
  await assert.rejects(restore(true), /--restore-without "n2,n3"/);
  start(2);
  await assert.rejects(restore(false), /--restore-without "n3"/);
  await restore(true);
  assert.equal(saved.length, 1);
});

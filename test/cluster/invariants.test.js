import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { peekBlock } from "../../dist/protocol/holder/pins.js";
import { refOf } from "../../dist/model/head.js";
import { checkBlockChange, checkGroupChange } from "../../dist/protocol/holder/invariants.js";
import { requestTo } from "../../dist/protocol/proposer/round.js";
import { emptySummary } from "../../dist/protocol/holder/group-summary.js";
import { requestCodec } from "../../dist/rpc/services.js";
import { DiskStore } from "../../dist/storage/disk-store.js";
import { TestCluster } from "../support/cluster.js";
import { seededRandom } from "../support/data.js";
import { until } from "../support/wait.js";

const EXIT_SOFTWARE = 70;

async function oneNode(t) {
  const cluster = await TestCluster.start({ t, nodes: 1, pools: { default: "x1" } });
  await cluster.pool().put("key", "value");
  return { cluster, node: cluster.nodes[0], ref: refOf(await cluster.pool().entry(), "okey") };
}

async function assertStopped(node, expectation) {
  const hasSurvived = new Promise((resolve) => setTimeout(resolve, 20_000, ["still running"]).unref());
  assert.equal((await Promise.race([node.exited, hasSurvived]))[0], EXIT_SOFTWARE);
  const { msg, err } = JSON.parse(readFileSync(node.logFile, "utf8").trim().split("\n").at(-1));
  assert.match(msg, /an invariant is broken, so this server stops/);
  assert.match(err.message, expectation);
}

/** Starts the node again, with a module of the holder changed. */
async function restartWithBug(node, file, exported, bug) {
  const source = `import { ${exported} } from "${new URL(`../../dist/protocol/holder/${file}.js`, import.meta.url)}"; ${bug}`;
  await node.kill("SIGTERM");
  const { STREWN_TEST_NODE_FLAGS: flags } = process.env;
  process.env.STREWN_TEST_NODE_FLAGS = `${flags ?? ""} --import=data:text/javascript,${encodeURIComponent(source)}`.trim();
  await node.start();
  if (flags === undefined) delete process.env.STREWN_TEST_NODE_FLAGS;
  else process.env.STREWN_TEST_NODE_FLAGS = flags;
}

async function withStore(node, task) {
  const store = await DiskStore.open(node.dir, { isNew: false, onFailure: assert.ifError });
  return Promise.resolve(task(store)).finally(() => store.close());
}

test("a broken invariant stops the node with a log line, and nothing of the change is stored", async (t) => {
  const { cluster, node, ref } = await oneNode(t);
  const bug = `const { open } = AcceptorState.prototype;
    AcceptorState.prototype.open = function (...args) {
      const { record, save } = open.apply(this, args);
      return { record, save: (after) => save({ ...after, promise: "" }) };
    };`;
  await restartWithBug(node, "acceptor-state", "AcceptorState", bug);
  (await cluster.connect({ timeoutMs: 5000 }))
    .pool("default")
    .delete("key")
    .catch(() => undefined);
  await assertStopped(node, /a promise never falls/);
  const { promise, ballot, header } = await withStore(node, (store) => peekBlock(store, ref.pool, ref.name));
  assert.deepEqual([promise, header.length], [ballot, "value".length]);
});

test("a group that would go back stops the node", async (t) => {
  const { cluster, node } = await oneNode(t);
  const bug = `const { putGroup } = AcceptorState.prototype;
    AcceptorState.prototype.putGroup = function (group, urgency) {
      putGroup.call(this, group, urgency);
      putGroup.call(this, Object.assign(group, { voter: false }), urgency);
    };`;
  await restartWithBug(node, "acceptor-state", "AcceptorState", bug);
  (await cluster.connect({ timeoutMs: 5000 }))
    .pool("default")
    .delete("key")
    .catch(() => undefined);
  await assertStopped(node, /a voter stays one/);
});

test("totals that disagree with the records are damage, not a bug", async (t) => {
  const { cluster, node, ref } = await oneNode(t);
  await node.kill("SIGTERM");
  await withStore(node, (store) => store.putGroup(Object.assign(store.group(ref.pool, ref.group), { bytes: 0 }), "now"));
  await node.start();
  (await cluster.connect({ timeoutMs: 5000 }))
    .pool("default")
    .delete("key")
    .catch(() => undefined);
  await until(
    "the node has found damage",
    () => /totals disagree.*the disk is damaged/.test(readFileSync(node.logFile, "utf8")),
    15_000,
  );
  assert.ok(node.isRunning);
});

test("a bug in a holder stops the node, and is not taken for a bad request", async (t) => {
  const { cluster, node } = await oneNode(t);
  await restartWithBug(node, "holder", "Holder", "Holder.prototype.readPage = () => Buffer.alloc(-1);");
  (await cluster.connect({ timeoutMs: 5000 }))
    .pool("default")
    .get("key")
    .catch(() => undefined);
  await assertStopped(node, /RangeError/);
});

/** Requests of every kind for two blocks, in which any field may be absent or odd. */
function* oddRequests(view, { ballot, header }, count) {
  const random = seededRandom(1);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const ODD = {
    string: ["", "?", "?AAAAAAA", "\0", "é".repeat(8), "z".repeat(21), "f".repeat(16), "0".repeat(8), "x".repeat(2000)],
    number: [0, 1, 2, 31, 255, 2 ** 24, 2 ** 32 - 1],
    boolean: [true, false],
  };
  const spoil = (value) => {
    if (typeof value !== "object") return random() < 0.06 ? pick(ODD[typeof value] ?? [value]) : value;
    if (random() < 0.06) return undefined;
    if (value instanceof Uint8Array) return random() < 0.2 ? Buffer.alloc(pick([0, 1, 5000])) : value;
    if (Array.isArray(value)) return random() < 0.1 ? new Array(40).fill(value[0]) : value.map((item) => spoil(item) ?? item);
    return Object.fromEntries(Object.entries(value).map(([field, inner]) => [field, spoil(inner)]));
  };
  for (let sent = 0; sent < count; sent++) {
    const now = { ballot: ballot.slice(0, 13) + String(Math.floor(sent / 20 + 3 * random())).padStart(8, "0") };
    const page = { id: header.pageIds, checksum: header.checksums[0], bytes: Buffer.from("value"), baseId: "", offset: 0 };
    const delta = { ...page, id: "AAAAAAAA", baseId: header.pageIds };
    const edit = { base: header.signature, writeId: "w".repeat(11), pageId: delta.id, slots: [0], checksums: [1] };
    const [span, walk] = [
      { offset: 0, length: 0 },
      { prefix: "", after: "" },
    ];
    const operation = pick([
      { prepare: { ...now, page: pick([page, delta]) } },
      { accept: { ...now, header, page } },
      { accept: { ...now, edit } },
      { learn: { ...now, header: pick([header, { ...header, tombstone: true }]), page } },
      { purge: now },
      { read: { page: span } },
      { fetch: { pageId: page.id, span, rebuild: true } },
      { listGroup: { ...walk, mode: pick(["", "handover", "salvage"]) } },
      { listNames: { ...walk, limit: 5, slotRefs: [{ group: view.group, epoch: 0, slot: 0, tenure: 0 }] } },
      { tree: { prefix: pick(["", "a"]) } },
      { roots: { node: 0, digest: "" } },
      { scrub: { prefix: "", detail: true } },
      { survey: {} },
    ]);
    // A credible epoch would rightly shut out all the requests after it.
    const request = { ...spoil(requestTo(view, view.slots[0], pick(["okey", "oother"]), operation)), epoch: view.epoch };
    for (const slotRef of request.listNames?.slotRefs ?? []) slotRef.epoch = view.epoch;
    yield requestCodec.decode(requestCodec.encode({ requests: [request] })).requests[0];
  }
}

test("no malformed request stops a node", async (t) => {
  const { cluster, node, ref } = await oneNode(t);
  const { proposer } = cluster.client.session;
  const { view } = proposer.place(ref);
  const ask = (request) => proposer.network.call(view.slots[0].node, request);
  const { state } = await ask(requestTo(view, view.slots[0], ref.name, { read: {} }));
  const requests = [...oddRequests(view, state, 6000)];
  const answers = { done: 0, invalid: 0 };
  while (requests.length > 0) {
    const replies = await Promise.all(requests.splice(0, 30).map(ask)).catch((error) => {
      assert.fail(`${error.message}\n${readFileSync(node.logFile, "utf8").slice(-2000)}`);
    });
    for (const { refusal } of replies) answers[refusal || "done"]++;
  }
  assert.ok(answers.done > 1000 && answers.invalid > 500, JSON.stringify(answers));
  assert.ok(node.isRunning);
});

test("each invariant refuses the change that breaks it", () => {
  const page = { slot: 0, id: "AAAAAAAA", stamp: "b" };
  const block = { promise: "c", ballot: "b", header: { pageIds: page.id }, chosen: true, pages: [page] };
  const blockChanges = [
    [{ promise: "b" }, /promise never falls/],
    [{ ballot: "a" }, /ballot never falls/],
    [{ ballot: "d" }, /above the promise/],
    [{ ballot: "c", header: undefined }, /come together/],
    [{ header: { pageIds: "BBBBBBBB" } }, /never changes at one ballot/],
    [{ chosen: false }, /stays chosen/],
    [{ pages: [] }, /names is never dropped/],
    [{ ballot: "c", header: { pageIds: "BBBBBBBB" }, chosen: false, pages: [] }, /only a chosen header/],
  ];
  checkBlockChange(block, { ...block, promise: "d" }, "");
  for (const [change, message] of blockChanges)
    assert.throws(() => checkBlockChange(block, { ...block, ...change }, ""), message);
  assert.throws(() => checkBlockChange(block, undefined, "c"), /only a tombstone/);
  assert.throws(() => checkBlockChange({ ...block, header: { tombstone: true } }, undefined, "b"), /purged promise/);

  const group = { epoch: 5, slot: 1, tenure: 3, voter: true, floor: "b", ...emptySummary() };
  const groupChanges = [
    [{ epoch: 4 }, /epoch never falls/],
    [{ tenure: 2 }, /tenure never falls/],
    [{ floor: "a" }, /floor never falls/],
    [{ voter: false }, /voter stays/],
  ];
  checkGroupChange(group, { ...group, tenure: 5, voter: false, floor: "" });
  for (const [change, message] of groupChanges) assert.throws(() => checkGroupChange(group, { ...group, ...change }), message);
});

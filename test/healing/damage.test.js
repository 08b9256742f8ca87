import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { changeHead, refOf } from "../../dist/model/head.js";
import { parseCode } from "../../dist/coding/code.js";
import { encodePages, pageChecksum } from "../../dist/protocol/header.js";
import { replyCodec, requestCodec } from "../../dist/rpc/services.js";
import { fill, TestCluster } from "../support/cluster.js";
import { filesUnder, flipBits, spoilPage } from "../support/damage.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";

const CODE = parseCode("4+2");
const sizeOf = (index) => (index < 20 ? 100_000 : 2000);
const pagesOf = (index) => CODE.encode(bytesFor(`key${index}`, sizeOf(index)));
const total = ({ nodes }, ...counters) =>
  nodes.reduce((sum, node) => sum + counters.reduce((own, name) => own + node.counters[name], 0), 0);

let cluster;
let check;
before(async () => {
  cluster = await TestCluster.start({ pools: { default: "4+2", large: "4+2" } });
  check = await fill(cluster.pool(), 1000, sizeOf);
});
after(() => cluster.stop());

test("scrub sends under 0.1% of the bytes that it checks", async () => {
  await fill(cluster.pool("large"), 24, () => 4 << 20);
  await cluster.untilHealthy();
  const { network } = cluster.client.session.proposer;
  const call = test.mock.method(network, "call");
  const report = await cluster.client.scrub({ pool: "large" });
  call.mock.restore();
  assert.deepEqual(report, { checkedBytes: 24 * (6 << 20), incompleteGroups: 0, badPages: [] });
  let sent = 0;
  for (const {
    arguments: [, request],
    result,
  } of call.mock.calls) {
    sent += requestCodec.encode({ requests: [request] }).length + replyCodec.encode({ replies: [await result] }).length;
  }
  assert.ok(sent < report.checkedBytes / 1000, `${sent} bytes`);
  await cluster.client.deletePool("large");
});

test("scrub names and repairs a page with a flipped byte in a segment, and so does a read", async () => {
  const holder = (await cluster.holdersOf("key3"))[5];
  spoilPage(holder, pagesOf(3)[5]);
  const { badPages } = await cluster.client.scrub();
  assert.deepEqual(
    badPages.map(({ group, ...page }) => page),
    [{ pool: "default", key: "key3", slot: 5, node: holder.name, fault: "corrupt", repaired: true }],
  );

  spoilPage((await cluster.holdersOf("key4"))[0], pagesOf(4)[0]);
  assertSameBytes((await cluster.pool().get("key4")).body, bytesFor("key4", sizeOf(4)));
  assert.equal(total(await cluster.untilHealthy(), "corruptPages"), 2);
  assert.deepEqual((await cluster.client.scrub()).badPages, []);
});

test("scrub finds a wrong check page whose own checksum is valid", async () => {
  const { proposer } = cluster.client.session;
  const ref = refOf(await cluster.pool().entry(), "owrong");
  const data = bytesFor("wrong", 100_000);
  const { pages, offers } = encodePages(CODE, ref.name, data, Math.random);
  offers[4].bytes[777] ^= 1;
  pages.checksums[4] = offers[4].checksum = pageChecksum(ref.name, offers[4].bytes);
  const value = { size: data.length, modifiedAtMs: 0, metadata: [], attributes: [] };
  await changeHead(proposer, ref, (head) => ({ head: { ...head, value }, pages }), proposer.within(30_000), { offers });
  const before = await cluster.pool().stat("wrong");
  await cluster.untilHealthy();
  const { badPages } = await cluster.client.scrub();
  assert.deepEqual(
    badPages.map(({ key, slot, fault, repaired }) => [key, slot, fault, repaired]),
    [["wrong", 4, "wrong", true]],
  );
  assert.deepEqual((await cluster.client.scrub()).badPages, []);
  assert.deepEqual(await cluster.pool().stat("wrong"), before);
  assertSameBytes((await cluster.pool().get("wrong")).body, data);
});

// Its pass runs on, and would repair the page of any test that came straight after it.
test("a scheduled scrub finds a flipped byte by itself", async () => {
  spoilPage((await cluster.holdersOf("key5"))[4], pagesOf(5)[4]);
  await cluster.client.configure({ scrubIntervalMs: 1000 });
  await cluster.untilStatus("it is found", (status) => total(status, "corruptPages") === 3);
  await cluster.client.configure({ scrubIntervalMs: 0 });
  await cluster.untilHealthy();
});

const LEVEL_FLIPS = [
  ["log", ".log", (bytes) => [bytes.indexOf("olog"), bytes.lastIndexOf("olog")]],
  // A table starts with the blocks' records, old versions among them.
  ["table", ".ldb", () => Array.from({ length: 20 }, (_, index) => 20_000 + 997 * index)],
];

for (const [index, [what, ending, where]] of LEVEL_FLIPS.entries()) {
  test(`a node with bytes flipped in a Level ${what} rejoins in new tenures`, async () => {
    const node = cluster.nodes[index];
    // Opening Level turns its log into a table. A node that stops in good order leaves no other copy in its commit log.
    await node.kill("SIGTERM").then(() => node.start());
    const checkNew = await fill(cluster.pool(), 50, () => 2000, what);
    await cluster.untilHealthy();
    await node.kill("SIGTERM");
    const flips = filesUnder(join(node.dir, "level"), ending).map((path) => flipBits(path, where));
    assert.ok(flips.some(Boolean));
    await node.start();
    await check();
    await until("the damage is found", async () => {
      await cluster.client.scrub();
      return cluster.client.session.proposer.maps.current().nodes.find(({ name }) => name === node.name).damageId;
    });
    const { counters } = (await cluster.untilHealthy()).nodes.find(({ name }) => name === node.name);
    assert.ok(
      counters.rebuildWrittenBytes < 400_000,
      `it kept its sound pages, yet rebuilt ${counters.rebuildWrittenBytes} bytes`,
    );
    assert.deepEqual((await cluster.client.scrub()).badPages, []);
    await Promise.all([check(), checkNew()]);
  });
}

test("one object of 1,000 is beyond repair: the rest are rebuilt, the job ends, and status names it", async () => {
  const holders = await cluster.holdersOf("key7");
  for (const slot of [1, 2]) spoilPage(holders[slot], pagesOf(7)[slot]);
  await cluster.lose(holders[0]);
  const status = await cluster.untilStatus(
    "the rebuild ends",
    ({ lost, rebuild, health }) => lost.length > 0 && !rebuild.active && health === "degraded",
  );
  assert.deepEqual(status.lost, [{ pool: "default", key: "key7" }]);
  assert.equal(status.pools[0].degradedGroups, 1);
  assert.equal(status.nodes.find(({ name }) => name === holders[0].name).slots, 1, "the dead node's folder is still needed");
  await assert.rejects(cluster.pool().get("key7"), { code: "DATA_LOST", message: /key7/ });
  await cluster.pool().delete("key7");
  assert.deepEqual((await cluster.untilHealthy()).lost, []);
  await Promise.all([holders[3].kill(), holders[4].kill()]);
  await check(cluster.pool(), ["key7"]);
});

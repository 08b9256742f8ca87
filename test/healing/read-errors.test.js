import assert from "node:assert/strict";
import { test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { TestCluster } from "../support/cluster.js";
import { filesUnder, flipBits, spoilPage } from "../support/damage.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipWithoutRelease } from "../support/release.js";

test("a page that cannot be rebuilt outlives failed reads and a restart, and serves again once it reads well", async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 3, pools: { default: "2+1" } });
  const bytes = bytesFor("key", 400_000);
  await cluster.pool().put("key", bytes);
  await cluster.untilHealthy();
  const [flaky, , dead] = await cluster.holdersOf("key");
  await cluster.lose(dead);

  const start = parseCode("2+1").encode(bytes)[0].subarray(0, 64);
  const flipPage = () => {
    const where = (file) => (file.includes(start) ? file.indexOf(start) + 100 : -1);
    assert.ok(
      filesUnder(flaky.dir, ".seg").some((path) => flipBits(path, where)),
      "the page is no longer on the disk",
    );
  };
  flipPage();
  await assert.rejects(cluster.pool().get("key"), { code: "DATA_LOST" });
  const { nodes } = await cluster.untilStatus("the key is reported", ({ lost }) => lost[0]?.key === "key");
  assert.equal(nodes.find(({ name }) => name === flaky.name).counters.corruptPages, 1);
  const { badPages } = await cluster.client.scrub();
  assert.deepEqual(
    badPages.map(({ node, fault, repaired }) => [node, fault, repaired]),
    [[flaky.name, "corrupt", false]],
  );
  await flaky.kill().then(() => flaky.start());
  await cluster.untilStatus("the key is reported after a restart", ({ lost }) => lost.length > 0);

  flipPage();
  await cluster.untilStatus("the page has been tried again", ({ lost }) => lost.length === 0);
  assertSameBytes((await cluster.pool().get("key")).body, bytes);
});

test("the first release takes a suspect page for a missing one, and rebuilds it", { skip: skipWithoutRelease() }, async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 3, pools: { default: "2+1" }, level: 1 });
  const bytes = bytesFor("key", 400_000);
  await cluster.pool().put("key", bytes);
  await cluster.untilHealthy();
  const [spoilt, other, away] = await cluster.holdersOf("key");
  await away.kill();
  spoilPage(spoilt, parseCode("2+1").encode(bytes)[0]);
  await assert.rejects((await cluster.connect({ timeoutMs: 1500 })).pool("default").get("key"));
  await cluster.untilStatus("the page is suspect", ({ nodes }) => nodes.some(({ counters }) => counters?.corruptPages === 1));
  await spoilt.restart({ release: true });
  await away.start();
  await cluster.untilHealthy();
  await other.kill();
  assertSameBytes((await cluster.pool().get("key")).body, bytes);
});

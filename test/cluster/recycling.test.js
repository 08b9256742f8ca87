// Each place that gives a buffer back, on a cluster whose released buffers are poisoned.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { BLOCK_BYTES_MAX, pageChecksum } from "../../dist/protocol/header.js";
import { fill, TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";

let cluster;
before(async () => (cluster = await TestCluster.start({ nodes: 4, pools: { default: "2+1", copies: "x3" } })));
after(() => cluster.stop());

for (const name of ["default", "copies"]) {
  test(`pages of each size, alone and in batches, outlast their use in pool ${name}`, async () => {
    const sizeOf = (index) => [BLOCK_BYTES_MAX + 1, 600_000, 100_000][index] ?? 40 * index;
    const check = await fill(cluster.pool(name), 64, sizeOf);
    await check();
  });
}

test("a page for a silent holder stays as it is after its write has ended", async (t) => {
  const { network } = cluster.client.session.proposer;
  const call = network.call.bind(network);
  let held;
  t.mock.method(network, "quietMs", (node) => (node === held?.node ? Infinity : 0));
  t.mock.method(network, "call", (node, request) => {
    if (held || !request.prepare) return call(node, request);
    held = { node, request };
    return new Promise(() => undefined);
  });
  await cluster.pool("copies").put("silent", bytesFor("silent", 1000));
  const { name, prepare } = held.request;
  assert.equal(pageChecksum(name, prepare.page.bytes), prepare.page.checksum);
});

test("a header outlasts the page that it came with", async (t) => {
  await cluster.pool().put("both", bytesFor("both", 600_000));
  const { network } = cluster.client.session.proposer;
  const call = network.call.bind(network);
  const seen = [];
  t.mock.method(network, "quietMs", () => 0);
  t.mock.method(network, "call", async (node, request) => {
    const reply = await call(node, request);
    const meta = reply.page && reply.state?.header.meta;
    if (meta) seen.push([meta, Buffer.from(meta)]);
    return reply;
  });
  await until("a page has come with its header", () =>
    cluster
      .pool()
      .get("both")
      .then(() => seen.length > 0),
  );
  for (const [meta, copy] of seen) assertSameBytes(meta, copy, "the header's metadata");
});

test("a rebuild gives back each page once, whether it was copied or decoded", async () => {
  const checks = await Promise.all(["default", "copies"].map((name) => fill(cluster.pool(name), 24, () => 5000, "rebuilt")));
  const [lost, ...others] = cluster.nodes;
  await cluster.lose(lost);
  const haveAllLived = () => others.every((node) => node.isRunning);
  await cluster.untilStatus("the rebuild ends", ({ health, balanced }) => (health === "healthy" && balanced) || !haveAllLived());
  assert.ok(haveAllLived(), "a node has stopped");
  for (const check of checks) await check();
});

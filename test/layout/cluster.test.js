import assert from "node:assert/strict";
import { test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { range } from "../../dist/coding/lists.js";
import { LAYOUT_NAMES } from "../../dist/layout/index.js";
import { groupViews } from "../../dist/map/groups.js";
import { fill, TestCluster } from "../support/cluster.js";
import { skipUnlessLong } from "../support/tools.js";
import { layoutOf } from "./support.js";

const inZones = (count) => (index) => ({ zone: `zone${index % count}` });
const sizeOf = (index) => (index === 0 ? 2_500_000 : 1000 + 37 * index);

/** Layouts share a cluster where their shapes allow. */
const CLUSTERS = [
  {
    nodes: 9,
    codes: {
      shifted: "4+2",
      pddl: "2+2",
      bibd: "x3",
      datum: "x3",
      prime: "3+2",
      chained: "x3",
      mirror: "2+1",
      rotational: "x3",
      random: "4+2",
    },
  },
  { nodes: 8, node: inZones(4), codes: { acats: "2+1" } },
  { nodes: 3, codes: { raid5: "2+1" }, needsNewNode: true },
];

/** A dozen servers can starve each other on a small machine, and these tests are not about time. */
async function startCluster(options) {
  const cluster = await TestCluster.start(options);
  cluster.client = await cluster.connect({ timeoutMs: 60_000 });
  return cluster;
}

async function currentMap(cluster) {
  await cluster.client.listPools();
  return cluster.client.session.proposer.maps.current();
}

function assertRebuilt(before, after, lost) {
  const layout = layoutOf(before.layout, before.members.length, parseCode(before.code).width, before.strings);
  assert.equal(layout.spare !== undefined, ["pddl", "acats"].includes(before.layout));
  for (const { group, slots } of groupViews(after)) {
    const founders = layout.holders(group).map((position) => before.members[position]);
    for (const { slot, node } of slots) {
      if (founders[slot] !== lost) assert.equal(node, founders[slot]);
      else if (layout.spare) assert.equal(node, before.members[layout.spare(group)]);
      else assert.notEqual(node, lost);
    }
  }
}

test("every layout is in a cluster below", () => {
  assert.deepEqual(CLUSTERS.flatMap(({ codes }) => Object.keys(codes)).sort(), LAYOUT_NAMES.toSorted());
});

for (const { codes, needsNewNode, ...shape } of CLUSTERS) {
  test(`on ${shape.nodes} nodes, pools store data, lose a node, rebuild and read back`, async (t) => {
    const cluster = await startCluster({ t, ...shape, pools: {} });
    const checks = {};
    for (const [layout, code] of Object.entries(codes)) {
      await cluster.client.createPool(layout, { code, layout });
      checks[layout] = await fill(cluster.pool(layout), 40, sizeOf);
    }
    const before = await currentMap(cluster);
    const [first, second] = before.nodes.map(({ name }) => cluster.node(name));
    if (needsNewNode) {
      await first.kill();
      await cluster.untilStatus("the node is down", ({ nodes }) => nodes[0].state === "down");
      await cluster.addNode();
    }
    await cluster.lose(first);
    await cluster.untilHealthy();
    const after = await currentMap(cluster);
    // The codes that bear one loss can now be read only if their rebuilt pages are right.
    await second.kill();
    for (const [index, pool] of before.pools.entries()) {
      await t.test(pool.layout, async () => {
        assertRebuilt(pool, after.pools[index], 0);
        await checks[pool.layout]();
      });
    }
  });
}

test("12 nodes in 6 zones lose two whole zones, and nothing with them", { skip: skipUnlessLong }, async (t) => {
  const cluster = await startCluster({ t, nodes: 12, node: inZones(6) });
  const check = await fill(cluster.pool(), 200, sizeOf);
  const doomed = cluster.nodes.filter(({ options }) => ["zone1", "zone4"].includes(options.zone));
  await Promise.all(doomed.map((node) => node.kill()));
  await check();
  await cluster.lose(...doomed);
  assert.deepEqual((await cluster.untilHealthy()).lost, []);
  await check();
});

test("a grid2x2 pool rebuilds each loss without a cycle, and reports the others as lost", { skip: skipUnlessLong }, async (t) => {
  const cluster = await startCluster({ t, nodes: 11, pools: {} });
  await cluster.client.createPool("default", { code: "grid2x2", layout: "random" });
  const check = await fill(cluster.pool(), 400, (index) => 1000 + index);
  const doomed = (await currentMap(cluster)).nodes.slice(0, 3).map(({ name }) => name);
  // Among three pages, the only cycles are a data page with its row's check and its column's.
  const cycles = ["0,4,6", "1,4,7", "2,5,6", "3,5,7"];
  const fatal = [];
  for (const key of range(400).map((index) => `key${index}`)) {
    const [{ holders }] = (await cluster.client.locate("default", key)).blocks;
    if (cycles.includes(String(holders.flatMap(({ slot, node }) => (doomed.includes(node) ? [slot] : []))))) fatal.push(key);
  }
  assert.ok(fatal.length > 0);
  await cluster.lose(...doomed.map((name) => cluster.node(name)));
  const isSettled = ({ lost, rebuild }) => !rebuild.active && lost.length >= fatal.length;
  const { lost } = await cluster.untilStatus("the rebuild has ended", isSettled);
  assert.deepEqual(lost.map(({ key }) => key).sort(), fatal.sort());
  await check(cluster.pool(), fatal);
  for (const key of fatal) await assert.rejects(cluster.pool().get(key), { code: "DATA_LOST" });
});

import assert from "node:assert/strict";
import { test } from "node:test";
import { inParallel } from "../../dist/base/concurrency.js";
import { range, sum } from "../../dist/coding/lists.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";

const MIB = 1 << 20;
const NODE = { capacityBytes: 32 * MIB };
const OBJECT_BYTES = MIB / 4;

test("a full cluster that loses a node rests, and with new nodes it heals and takes writes again", async (t) => {
  const settings = { rebuildParallelism: 2 };
  const cluster = await TestCluster.start({ t, nodes: 4, node: () => NODE, pools: { default: "2+1" }, settings });
  const pool = cluster.pool();
  const stored = [];
  const put = (key) => pool.put(key, bytesFor(key, OBJECT_BYTES)).then(() => stored.push(key));
  const filling = inParallel(range(1000), 8, (at) => put(`old${at}`));
  await assert.rejects(filling, { code: "NO_SPACE" });

  await cluster.lose(cluster.nodes[0]);
  const isResting = ({ health, warnings }) => health === "degraded" && warnings.some((warning) => /rebuild.*rests/.test(warning));
  const { nodes } = await cluster.untilStatus("the rebuild rests", isResting);
  const total = (counter) => sum(nodes.map(({ counters }) => counters?.[counter] ?? 0));
  // Two pages are read for each that is rebuilt. Those under way when a node's room ends are read in vain.
  const wastedBytes = total("rebuildReadBytes") - 2 * total("rebuildWrittenBytes");
  assert.ok(wastedBytes < (stored.length * OBJECT_BYTES) / 3, `${wastedBytes} bytes were read in vain`);

  await Promise.all([cluster.addNode(NODE), cluster.addNode(NODE), cluster.addNode(NODE)]);
  await cluster.untilHealthy();
  await inParallel(range(Math.floor(stored.length / 8)), 8, (at) => until("there is room", () => put(`new${at}`)));
  await inParallel(stored, 8, async (key) => assertSameBytes((await pool.get(key)).body, bytesFor(key, OBJECT_BYTES), key));
});

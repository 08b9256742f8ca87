import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { groupOfName } from "../../dist/protocol/header.js";
import { WHOLE_PAGE } from "../../dist/protocol/messages.js";
import { requestTo } from "../../dist/protocol/proposer/round.js";
import { fill, TestCluster } from "../support/cluster.js";
import { bytesFor } from "../support/data.js";

const PROGRAM = fileURLToPath(new URL("../../dist/cli/strewn.cjs", import.meta.url));
/** More than libuv has threads by default. */
const STUCK_READS = 6;

/** As an operator starts it, so that the program must see to its own threads. */
function restartAsCommand(node) {
  const args = ["node", "--dir", node.dir, "--listen", node.address, "--coordinator", node.options.coordinators[0]];
  node.command = () => ({ program: PROGRAM, args, env: { ...process.env, UV_THREADPOOL_SIZE: undefined } });
  return node.restart();
}

/** Whoever opens a named pipe waits in the kernel, as for a disk that does not answer. */
function replaceSegmentsWithPipes({ dir }) {
  const paths = readdirSync(join(dir, "segments")).map((name) => join(dir, "segments", name));
  for (const path of paths) rmSync(path);
  execFileSync("mkfifo", paths);
}

test("reads that are stuck hold up neither a node's other requests nor its heartbeats", async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 3, pools: { default: "x3" } });
  await cluster.pool().put("small", bytesFor("small", 5000));
  await cluster.pool().put("large", bytesFor("large", 100_000));
  const checkInLevel = await fill(cluster.pool(), 5, () => 100, "tiny");
  await Promise.all(cluster.nodes.map(restartAsCommand));
  await cluster.untilHealthy();
  cluster.nodes.forEach(replaceSegmentsWithPipes);

  const client = await cluster.connect();
  const { proposer } = client.session;
  const [{ id, groups }] = proposer.maps.current().pools;
  const ended = [];
  const noteEnd = (outcome) => ended.push(outcome);
  for (let count = 0; count < STUCK_READS; count++) {
    const name = count % 2 ? "osmall" : "olarge";
    const { view } = proposer.place({ pool: id, group: groupOfName(name, groups) });
    for (const holder of view.slots)
      proposer.network.call(holder.node, requestTo(view, holder, name, { read: { page: WHOLE_PAGE } })).then(noteEnd, noteEnd);
  }

  const pool = client.pool("default");
  assert.equal((await pool.stat("small")).size, 5000);
  await checkInLevel(pool);
  const checkNew = await fill(pool, 6, (index) => 20_000 * index);
  await checkNew();
  // A new map reaches the nodes in the replies to their heartbeats, and this waits until later ones show it stored.
  await client.configure({ rebuildParallelism: 3 });
  await cluster.untilStatus("all are up", ({ nodes }) => nodes.every(({ state }) => state === "up"));
  assert.deepEqual(ended, []);
});

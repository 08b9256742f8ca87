import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { XMLValidator } from "fast-xml-parser";
import { cli, scratch } from "../cli/support.js";
import { TestCluster } from "../support/cluster.js";
import { assertClose, vectors } from "../vectors/index.js";

const strewn = cli();

test("--json has one period of groups, as in the papers' figures", async () => {
  const plan = await strewn.json("plan --nodes 9 --code x3 --layout shifted");
  assert.deepEqual([plan.groups, plan.rebuild.readShare], [vectors("shifted").figure3.groups, 1 / 8]);
  const { groups } = await strewn.json("plan --nodes 15 --zones 5 --code 4+1 --layout acats");
  const figure = vectors("acats").figure2.places.flat();
  assert.deepEqual(
    groups.slice(0, figure.length),
    figure.map((stripe) => stripe.map(([string, disk]) => 3 * string + disk)),
  );
});

test("the table compares layouts and states its model, in flags that can be given back", async (t) => {
  const svg = join(scratch(t), "pairs.svg");
  const { stdout } = await strewn.ok(`plan --nodes 9 --code x3 --svg ${svg} --reads 50% --read-time 0.2ms --node-mttf 1000d`);
  for (const line of [
    /x3 +shifted \* .* 12\.5% +12\.5%/,
    /x3 +mirror .* 50/,
    /2 \(1\)/,
    /declustering lowers/,
    /Model: a Markov/,
  ]) {
    assert.match(stdout, line);
  }
  const flags = stdout.match(/--[a-z-]+ \S+/g).join(" ");
  assert.match(flags, /--node-mttf 24000h .* --read-time 0\.2ms/);
  assert.equal((await strewn.ok(`plan --nodes 9 --code x3 ${flags}`)).stdout, stdout);
  assert.equal(XMLValidator.validate(readFileSync(svg, "utf8")), true);
  assert.equal(readFileSync(svg, "utf8").match(/h1v1/g).length, 9 * 9 * 9);
});

test("--arrays gives the dissertation's table 3.1", async () => {
  const { years, accesses } = await strewn.json("plan --nodes 50 --zones 10 --arrays");
  assertClose(years.classic, 17.4, 0.1);
  assertClose(accesses.random, 228.526, 0.001);
});

test("a cluster that cannot be is refused", async () => {
  await strewn.fails("plan --nodes 7 --code x3 --layout mirror", 2, /nearest it can: 3 pages on 6 nodes/);
  await strewn.fails("plan --nodes 7 --zones 3,3", 2, /6 nodes in all/);
  await strewn.fails("plan --nodes 7 --full 70", 2, /such as 70%/);
  await strewn.fails("plan --nodes 7 --arrays", 2, /equal zones/);
});

test("without --nodes it plans for the live cluster", async (t) => {
  const node = (index) => ({ zone: `rack${index % 2}`, capacityBytes: 1e9 });
  const cluster = await TestCluster.start({ t, nodes: 4, node, pools: {} });
  const { nodes, zones, layout, usableBytes } = await strewn.json(`plan --code x2 --address ${cluster.address}`);
  assert.deepEqual({ nodes, zones, layout, usableBytes }, { nodes: 4, zones: 2, layout: "acats", usableBytes: 2e9 });
});

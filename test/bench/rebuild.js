// Rebuilds the same data under several layouts with each node's rate capped, and compares the planner's forecast.
// Usage: npm run bench:rebuild [-- CHART.svg]. The chart goes to docs/rebuild.svg by default.
import { writeFileSync } from "node:fs";
import { Readable } from "node:stream";
import { sum } from "../../dist/coding/lists.js";
import { busiestWork, forecastRebuild } from "../../dist/planner/rebuild.js";
import { TestCluster } from "../support/cluster.js";
import { bytesFor } from "../support/data.js";
import { rebuildChart } from "./rebuild-chart.js";

const MIB = 2 ** 20;
const LAYOUTS = ["shifted", "pddl", "chained", "mirror", "random"];
const NODES = 9;
const CODE = "x3";
/** About one block for each group. */
const OBJECT_MIB = 504;
const RATE_MIB = 4;
const SHARE_ERROR_MAX = 0.1;

function* blocks() {
  for (let index = 0; index < OBJECT_MIB; index++) yield bytesFor(index, MIB);
}

function fractions(amounts) {
  return amounts.map((amount) => amount / sum(amounts));
}

async function measure(layout) {
  const cluster = await TestCluster.start({ nodes: NODES, pools: {}, settings: { rebuildBytesPerSecond: RATE_MIB * MIB } });
  try {
    await cluster.client.createPool("default", { code: CODE, layout });
    const writer = await cluster.connect({ timeoutMs: 60_000 });
    await writer.pool("default").put("data", Readable.from(blocks()));
    const before = await cluster.untilHealthy();
    const map = writer.session.proposer.maps.current();
    const forecast = forecastRebuild(map, map.pools[0], 0);
    await cluster.lose(cluster.node(map.nodes[0].name));
    const after = await cluster.untilStatus("the rebuild ends", ({ health, rebuild }) => health === "healthy" && !rebuild.active);
    const gains = (counter) =>
      after.nodes.slice(1).map((node, at) => node.counters[counter] - before.nodes[at + 1].counters[counter]);
    const [reads, writes] = [gains("rebuildReadBytes"), gains("rebuildWrittenBytes")];
    return {
      layout,
      measured: { seconds: after.rebuild.elapsedMs / 1000, reads: fractions(reads), writes: fractions(writes) },
      forecast: {
        seconds: (busiestWork(forecast) * OBJECT_MIB) / map.pools[0].groups / RATE_MIB,
        reads: fractions(forecast.reads.slice(1)),
        writes: fractions(forecast.writes.slice(1)),
      },
    };
  } finally {
    await cluster.stop();
  }
}

/** The largest error in any survivor's share of the reads or of the writes, relative to what was measured. */
function shareError({ measured, forecast }) {
  const errors = (kind) => measured[kind].map((share, at) => (share === forecast[kind][at] ? 0 : forecast[kind][at] / share - 1));
  return Math.max(...[...errors("reads"), ...errors("writes")].map(Math.abs));
}

function tableRow(result) {
  const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`;
  const both = (describe) => `${describe(result.measured)} (${describe(result.forecast)})`;
  const busiest = ["reads", "writes"].map((kind) => both((figures) => percent(Math.max(...figures[kind]))));
  return `| \`${result.layout}\` | ${[both(({ seconds }) => `${seconds.toFixed(1)} s`), ...busiest, percent(shareError(result))].join(" | ")} |`;
}

console.log(`${OBJECT_MIB} MiB as ${CODE} on ${NODES} nodes, each capped at ${RATE_MIB} MiB/s. Forecasts are in brackets.\n`);
console.log("| Layout | Time | Busiest reader | Busiest writer | Worst error in a share |\n|---|---|---|---|---|");
const results = [];
for (const layout of LAYOUTS) {
  results.push(await measure(layout));
  console.log(tableRow(results.at(-1)));
}
writeFileSync(process.argv[2] ?? new URL("../../docs/rebuild.svg", import.meta.url), rebuildChart(results));
if (results.some((result) => !(shareError(result) <= SHARE_ERROR_MAX))) {
  console.error(`a forecast share is off by more than ${100 * SHARE_ERROR_MAX}%`);
  process.exitCode = 1;
}

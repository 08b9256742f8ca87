// How long the map of a large cluster takes to build, how large it is, and how evenly it places data.
// Usage: npm run bench:map
import { randomUUID } from "node:crypto";
import { codec } from "../../dist/base/schema.js";
import { loads } from "../../dist/layout/measure.js";
import { applied, fail, holdersOf, mapWithPool } from "../map/support.js";

const NODES = 1000;
const LIMITS = { seconds: 5, bytes: 2 ** 20, unevenness: 0.05 };
const CASES = [
  ["x3", 0],
  ["4+2", 0],
  ["8+3", 0],
  ["x3", 25],
  ["4+2", 25],
  ["8+3", 25],
];

function unevenness(counts) {
  const mean = counts.reduce((a, b) => a + b) / counts.length;
  return Math.max(...counts.map((count) => Math.abs(count / mean - 1)));
}

/** The map at its largest: while the failed node's slots are being rebuilt. */
function encodedBytes({ nodes, pools: [pool] }, replacements) {
  const rebuilt = new Map(replacements.map((replacement) => [replacement.group, replacement]));
  const exceptions = pool.exceptions.map((entry) => {
    const { slot, sources } = rebuilt.get(entry.group) ?? {};
    if (!sources) return entry;
    const slots = entry.slots.map((held) => (held.slot === slot ? { ...held, sources } : held));
    return { ...entry, slots, formers: [{ slot, node: 0, tenure: 0 }] };
  });
  return codec("strewn.v1.ClusterMap").encode({ clusterId: randomUUID(), nodes, pools: [{ ...pool, exceptions }] }).length;
}

function measure(code, zones) {
  const fieldsOf = (number) => ({ id: randomUUID(), zone: zones > 0 ? `rack-${number % zones}` : "" });
  const startMs = performance.now();
  const fresh = mapWithPool(NODES, code, { fieldsOf });
  const freshLoads = loads(holdersOf(fresh), NODES);
  const seconds = (performance.now() - startMs) / 1000;
  const { map, replacements } = fail(fresh, [0], () => 2 ** 30);
  return {
    groups: fresh.pools[0].groups,
    seconds,
    bytes: encodedBytes(applied(map, replacements, "rebuild"), replacements),
    unevenness: Math.max(unevenness(freshLoads), unevenness(loads(holdersOf(map), NODES).slice(1))),
  };
}

console.log(
  "| Code | Zones | Groups | Built in | Size with a node failed | Furthest from even load |\n|---|---|---|---|---|---|",
);
for (const [code, zones] of CASES) {
  const result = measure(code, zones);
  const figures = [
    `${result.seconds.toFixed(2)} s`,
    `${Math.ceil(result.bytes / 1024)} KiB`,
    `${(100 * result.unevenness).toFixed(1)}%`,
  ];
  console.log(`| ${[code, zones || "none", result.groups, ...figures].join(" | ")} |`);
  for (const [name, limit] of Object.entries(LIMITS)) {
    if (result[name] < limit) continue;
    console.error(`${code}: ${name} is not under ${limit}`);
    process.exitCode = 1;
  }
}

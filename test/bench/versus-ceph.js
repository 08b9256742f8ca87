// Runs Strewn and Ceph through the same work, one after the other, and prints the ratios. docs/performance.md has the method.
import { writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { figure, GIB, KIB, median, MIB, printTable, secondsOf } from "./measure.js";
import { Ceph } from "./systems/ceph.js";
import { s3Rates } from "./systems/s3-load.js";
import { Strewn } from "./systems/strewn.js";

const text = (fallback) => ({ type: "string", default: fallback });
const { values: flags } = parseArgs({ options: { runs: text("3"), seconds: text("10"), only: text(""), chart: text("") } });
const seconds = Number(flags.seconds);
/** For the rows that have no target. */
const briefly = Math.ceil(seconds / 2);

/** Each figure is a rate, of which more is better, or a cost. `target` is how many times better Strewn aims to be, or a limit. */
async function measure(system) {
  const rows = [];
  const note = (kind) => (work, unit, value, target) => {
    rows.push({ work, unit, value, target, isRate: kind === "rate" });
    console.error(`${system.name}: ${work}: ${figure(value)} ${unit}`);
  };
  const [rate, cost] = [note("rate"), note("cost")];
  try {
    cost("start to first put", "s", await secondsOf(() => system.startAndPut()), 5);
    await system.fill(GIB / (4 * MIB), 4 * MIB);
    cost("scrub of 1 GiB", "s", await system.scrubSeconds(), 10);
    cost("rebuild after one node, 1 GiB stored", "s", await system.rebuildSeconds(), 3);
    cost("longest pause when a node is killed", "ms", await system.longestPauseMs("KILL", 16 * KIB), 5);
    cost("longest pause when a node freezes", "ms", await system.longestPauseMs("STOP", 16 * KIB), { under: 1000 });
    for (const code of ["4+2", "x3"]) {
      const aim = (target) => (code === "4+2" ? target : undefined);
      const duration = code === "4+2" ? seconds : briefly;
      const large = await system.rates(code, 4 * MIB, 16, duration);
      rate(`${code} put, 4 MiB, 16 in flight`, "MiB/s", 4 * large.put.perSecond, aim(1.25));
      rate(`${code} get, 4 MiB, 16 in flight`, "MiB/s", 4 * large.get.perSecond, aim(1.5));
      const small = await system.rates(code, 16 * KIB, 64, duration);
      for (const call of ["put", "get"]) rate(`${code} ${call}, 16 KiB, 64 in flight`, "a second", small[call].perSecond, aim(3));
      const single = await system.rates(code, 16 * KIB, 1, duration);
      cost(`${code} put, 16 KiB, one in flight`, "ms", single.put.meanMs, aim(2));
      cost(`${code} get, 16 KiB, one in flight`, "ms", single.get.meanMs, aim(1));
    }
    cost("memory of all servers after the load", "MiB", await system.memoryMib(), 3);
    const s3 = await s3Rates(await system.s3(), briefly);
    for (const call of ["put", "get"]) rate(`S3 ${call}, 4 MiB, 8 in flight`, "MiB/s", s3[call]);
    return rows;
  } finally {
    await system.stop();
  }
}

/** Bars on a logarithmic scale, to the right of parity where Strewn is better. */
function chart(rows) {
  const x = (times) => Math.round(420 + 50 * Math.log2(Math.min(64, Math.max(0.25, times))));
  const height = 24 * rows.length + 60;
  const grid = [0.5, 1, 2, 4, 8, 16, 32, 64].map(
    (times) =>
      `<path d="M${x(times)} 30V${height - 24}" stroke="${times === 1 ? "#333" : "#ddd"}"/><text x="${x(times)}" y="${height - 8}" text-anchor="middle">${times}×</text>`,
  );
  const bars = rows.map(({ work, better }, index) => {
    const [left, right, y] = [Math.min(x(1), x(better)), Math.max(x(1), x(better)), 36 + 24 * index];
    const bar = `<rect x="${left}" y="${y}" width="${right - left}" height="16" fill="${better >= 1 ? "#2a7f62" : "#b5482f"}"/>`;
    return `<text x="10" y="${y + 13}">${work}</text>${bar}<text x="${right + 6}" y="${y + 13}">${figure(better)}×</text>`;
  });
  const title = '<text x="10" y="18" font-weight="bold">How many times better Strewn is than Ceph</text>';
  const frame = `xmlns="http://www.w3.org/2000/svg" width="780" height="${height}" font-family="sans-serif" font-size="13"`;
  return [`<svg ${frame}><rect width="100%" height="100%" fill="#fff"/>`, title, ...grid, ...bars, "</svg>\n"].join("\n");
}

const runs = { Strewn: [], Ceph: [] };
for (let count = 0; count < Number(flags.runs); count++) {
  for (const System of [Strewn, Ceph]) {
    if (!flags.only || flags.only === System.name.toLowerCase()) runs[System.name].push(await measure(new System()));
  }
}
const rows = (runs.Strewn[0] ?? runs.Ceph[0]).map((row, at) => {
  const [ours, theirs] = [runs.Strewn, runs.Ceph].map((all) => median(all.map((run) => run[at].value)));
  return { ...row, ours, theirs, better: row.isRate ? ours / theirs : theirs / ours };
});
console.log(`${cpus().length} cores of ${cpus()[0].model}, ${figure(totalmem() / GIB)} GiB; medians of ${flags.runs} runs\n`);
printTable(
  ["Work", "Unit", "Strewn", "Ceph", "Times better", "Target"],
  rows.map(({ work, unit, ours, theirs, better, target }) => {
    const isMet = target?.under ? ours < target.under : better >= target;
    const verdict = target
      ? `${target.under ? `under ${figure(target.under)} ${unit}` : target}, ${isMet ? "met" : "not met"}`
      : "";
    return [
      work,
      unit,
      ...[ours, theirs, better].map((value) => (Number.isNaN(value) ? "" : figure(value))),
      flags.only ? "" : verdict,
    ];
  }),
);
if (flags.chart) writeFileSync(flags.chart, chart(rows));

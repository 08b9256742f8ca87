// What `strewn plan` prints.

import type { ArrayReport } from "../../planner/array-report.js";
import type { ByHarm } from "../../planner/assess.js";
import type { Assumptions } from "../../planner/assumptions.js";
import type { Candidate, Plan } from "../../planner/plan.js";
import { table } from "./table.js";
import { formatCount, formatDuration, formatSize, plural } from "../units.js";

type Column = [heading: string, cell: (candidate: Candidate) => string];

const HOUR_MS = 3_600_000;

const PLACEMENT: Column[] = [
  ["USABLE", ({ usableBytes }) => formatSize(usableBytes)],
  ["FULLEST", ({ imbalance }) => `+${percent(Math.max(0, imbalance - 1))}`],
  ["PAIRS", ({ pairCount: { min, max } }) => (min === max ? `${min}` : `${min}-${max}`)],
  ["READS", ({ rebuild }) => percent(rebuild.readShare)],
  ["WRITES", ({ rebuild }) => percent(rebuild.writeShare)],
  ["REBUILD", ({ rebuild }) => duration(1000 * rebuild.seconds)],
  ["READ", ({ responseMs }) => duration(responseMs.read)],
  ["WRITE", ({ responseMs }) => duration(responseMs.write)],
  ["DEGRADED", ({ responseMs }) => duration(responseMs.degradedRead)],
];

const SAFETY: Column[] = [
  ["NODES", ({ nodesSurvived }) => survived(nodesSurvived)],
  ["ZONES", ({ zonesSurvived }) => survived(zonesSurvived)],
  ["UNAVAILABLE", ({ unavailability }) => unavailability.read.toExponential(1)],
  ["YEARS TO LOSS", ({ years }) => figure(years.loss)],
  ["TO STOP", ({ years }) => figure(years.stop)],
  ["VS CLUSTERED", ({ versusClustered }) => `x${figure(versusClustered.withRebuild)}`],
  ["FIXED REPAIR", ({ versusClustered }) => `x${figure(versusClustered.atFixedRepair)}`],
];

const PLACEMENT_KEY = [
  "* is the default. FULLEST is a node's load over the mean. PAIRS is the groups that two nodes share.",
  "READS and WRITES are the busiest survivor's share of a rebuild. READ, WRITE and DEGRADED (a read at that",
  "survivor) are response times.",
];

const SAFETY_KEY = [
  "NODES and ZONES may fail with no page lost; in brackets, with no quorum lost either. TO STOP counts both.",
  "VS CLUSTERED compares the years to loss with mirror's, or chained's where mirror does not fit. FIXED REPAIR",
  "does so for a repair that takes equally long under both.",
];

/** The first candidate, with its groups, and then the figures of all. */
export function planAsJson({ candidates, ...plan }: Plan): object {
  return { ...plan, ...candidates[0], candidates: candidates.map(({ groups, ...figures }) => figures) };
}

export function describePlan({ nodes, zones, candidates, refusals, model, assumptions }: Plan): string[] {
  const safety = SAFETY.filter(([heading]) => heading !== "ZONES" || zones < nodes);
  const remarks = [...verdicts(candidates), ...new Set(candidates.flatMap(remarksOn)), ...refusals];
  const paragraphs = [
    [plural(nodes, "node") + (zones < nodes ? ` in ${plural(zones, "zone")}` : "")],
    comparison(candidates, PLACEMENT),
    PLACEMENT_KEY,
    comparison(candidates, safety),
    SAFETY_KEY,
    remarks.map((remark) => `- ${remark}`),
    [`Model: ${model}.`, ...describeAssumptions(assumptions)],
  ];
  return paragraphs.filter((lines) => lines.length > 0).flatMap((lines, index) => (index > 0 ? ["", ...lines] : lines));
}

function comparison(candidates: Candidate[], columns: Column[]): string[] {
  const rows = candidates.map((candidate) => [
    candidate.code,
    candidate.layout + (candidate.isDefault ? " *" : ""),
    ...columns.map(([, cell]) => cell(candidate)),
  ]);
  return table([["CODE", "LAYOUT", ...columns.map(([heading]) => heading)], ...rows], { right: columns.map((_, at) => at + 2) });
}

function remarksOn({ code, notes, rebuild }: Candidate): string[] {
  const remarks = rebuild.needsNewNode ? [...notes, "it uses every node, so a rebuild waits for a new one"] : notes;
  return remarks.map((remark) => `${code}: ${remark}`);
}

/** What the default layouts gain or pay for declustering. */
function verdicts(candidates: Candidate[]): string[] {
  const verdict = (applies: (ratio: number) => boolean, effect: string, cause: string): string[] => {
    const codes = candidates.filter((one) => one.isDefault && applies(one.versusClustered.withRebuild)).map(({ code }) => code);
    return codes.length > 0 ? [`declustering ${effect} the time to data loss of ${codes.join(", ")}: ${cause}`] : [];
  };
  return [
    ...verdict((ratio) => ratio < 0.95, "lowers", "more sets of nodes are fatal than its faster rebuild makes up for"),
    ...verdict((ratio) => ratio > 1.05, "raises", "its faster rebuild makes up for the extra sets of nodes that are fatal"),
  ];
}

function describeAssumptions(given: Assumptions): string[] {
  const [outAfter, replace] = [given.outAfterHours, given.replaceHours].map((hours) =>
    duration(hours * HOUR_MS).replace(" ", ""),
  );
  const [node, zone] = [given.nodeFailuresPerHour, given.zoneFailuresPerHour].map((rate) => `${Math.round(1 / rate)}h`);
  return [
    `Failures: --node-mttf ${node} --zone-mttf ${zone} --down ${Number((100 * given.downChance).toPrecision(3))}%`,
    `Repair:   --out-after ${outAfter} --replace-after ${replace} --rate ${formatSize(given.nodeBytesPerSecond).replace(" ", "")}`,
    `Workload: --full ${percent(given.fullness)} --load ${given.requestsPerSecond} --reads ${percent(given.readFraction)} ` +
      `--read-time ${duration(given.readMs)} --write-time ${duration(given.writeMs)}`,
  ];
}

export function describeArrays({ strings, disks, gridSide, rates, years, accesses }: ArrayReport): string[] {
  const rows = Object.entries(years).map(([model, value]) => [model, figure(value)]);
  const [lambda, mu, epsilon, rho] = [rates.lambda, rates.mu, rates.epsilon, rates.rho].map((rate) => rate.toExponential(1));
  return [
    `${strings} strings of ${disks} disks (two-dimensional: ${gridSide} by ${gridSide} data disks)`,
    "",
    ...table([["MODEL", "YEARS TO LOSS"], ...rows], { right: [1] }),
    "",
    `Models: Schwarz, "Reliability and Performance of Disk Arrays".`,
    `Rates per hour: disk ${lambda}, string ${mu}, essential part ${epsilon}, repair ${rho}.`,
    `In a rebuild of ${formatCount(accesses.tracks)} tracks, the busiest survivor has ${accesses.even} accesses if they are ` +
      `spread evenly, and ${figure(accesses.random)} if at random.`,
  ];
}

function survived({ loss, stop }: ByHarm): string {
  return loss === stop ? `${loss}` : `${loss} (${stop})`;
}

function percent(fraction: number): string {
  return `${Number((100 * fraction).toFixed(1))}%`;
}

function duration(ms: number): string {
  return Number.isFinite(ms) ? formatDuration(ms) : "saturated";
}

function figure(value: number): string {
  if (value >= 1e7 || value < 0.001) return value.toExponential(1);
  return value >= 1000 ? formatCount(Number(value.toPrecision(3))) : String(Number(value.toPrecision(3)));
}

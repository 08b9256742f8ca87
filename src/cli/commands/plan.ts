import { writeFile } from "node:fs/promises";
import { InvalidArgumentError, type Command } from "commander";
import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import { range, sum } from "../../coding/lists.js";
import { DEFAULT_ASSUMPTIONS as DEFAULTS, PLAN_NODES_MAX, type Assumptions } from "../../planner/assumptions.js";
import type { PlanRequest } from "../../planner/plan.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { describeArrays, describePlan, planAsJson } from "../view/plan-report.js";
import { countParser, parseDuration, parseExactDuration, parseRate, parseSize } from "../units.js";

const HOUR_MS = 3_600_000;
const CAPACITY_BYTES_DEFAULT = 4e12;

interface Flags extends ClientFlags {
  nodes?: number;
  zones?: number[];
  capacity?: number[];
  code?: string[];
  layout?: string[];
  svg?: string;
  arrays?: boolean;
  full?: number;
  rate?: number;
  outAfter?: number;
  replaceAfter?: number;
  nodeMttf?: number;
  zoneMttf?: number;
  down?: number;
  load?: number;
  reads?: number;
  readTime?: number;
  writeTime?: number;
}

export function define(command: Command): void {
  const count = countParser(1, PLAN_NODES_MAX);
  const duration = positive(parseDuration);
  command
    .description("compare codes and layouts, for a described cluster or the live one")
    .option("--code <codes>", "such as 4+2; or several, with commas (default: the usual ones that fit)", listOf(String))
    .option("--layout <layouts>", "one or several (default: all for one code, else the best for each)", listOf(String))
    .option("--svg <file>", "also draw how many groups each two nodes share")
    .option("--arrays", "show instead how the classic disk arrays would last on these zones")
    .optionsGroup("The cluster (default: the live one):")
    .option("--nodes <count>", "how many nodes", count)
    .option("--zones <count>", "how many zones; or the nodes in each, such as 4,4,3", listOf(count))
    .option("--capacity <size>", "of a node; or several, which the nodes take in turn (default: 4TB)", parseCapacities)
    .optionsGroup("Assumptions (each plan prints those it used):")
    .option("--full <fraction>", "how much of the usable space is in use, such as 70%", parseFraction)
    .option("--rate <size>", "what an idle node can read plus write in a second", positive(parseRate))
    .option("--out-after <duration>", "from a failure to the start of its rebuild", duration)
    .option("--replace-after <duration>", "the time to mend a zone, or to add a node when there is no room", duration)
    .option("--node-mttf <duration>", "a node's mean time to failure, such as 50000h", duration)
    .option("--zone-mttf <duration>", "a zone's mean time to failure", duration)
    .option("--down <fraction>", "how much of the time a node is down", parseFraction)
    .option("--load <count>", "small requests a second to each node", countParser(0, 10_000_000))
    .option("--reads <fraction>", "how many of the requests are reads", parseFraction)
    .option("--read-time <duration>", "how long a small read occupies a node", positive(parseExactDuration))
    .option("--write-time <duration>", "how long a small write occupies a node", positive(parseExactDuration))
    .optionsGroup("Options:");
  withClientFlags(command).action(run);
  withExamples(
    command,
    "strewn plan --nodes 12 --zones 6",
    "strewn plan --nodes 9 --code x3 --svg pairs.svg",
    "strewn plan --nodes 7 --code 4+2 --layout shifted --json",
  );
}

async function run(flags: Flags): Promise<void> {
  const isDescribed = flags.nodes !== undefined || flags.zones !== undefined || flags.capacity !== undefined;
  const machines = isDescribed ? describedMachines(flags) : await liveMachines(flags);
  const assumptions = assumptionsOf(flags);
  if (flags.arrays) {
    const { arrayReport } = await import("../../planner/array-report.js");
    return report(flags, arrayReport(machines, assumptions), describeArrays);
  }
  const { makePlan } = await import("../../planner/plan.js");
  const plan = makePlan({ machines, codes: flags.code ?? [], layouts: flags.layout ?? [], assumptions });
  if (flags.svg !== undefined) {
    const { heatMapSvg } = await import("../../planner/heat-map.js");
    await writeFile(flags.svg, heatMapSvg(plan));
  }
  report(flags, planAsJson(plan), () => describePlan(plan));
}

function describedMachines({ nodes, zones = [], capacity = [CAPACITY_BYTES_DEFAULT] }: Flags): PlanRequest["machines"] {
  const count = zones.length > 1 ? sum(zones) : nodes;
  if (count === undefined) throw invalid("say how many nodes there are, with --nodes");
  if (count !== (nodes ?? count)) throw invalid(`--zones has ${count} nodes in all, but --nodes is ${nodes}`);
  if (count > PLAN_NODES_MAX) throw invalid(`--zones has ${count} nodes in all, and a plan takes at most ${PLAN_NODES_MAX}`);
  if (zones[0] > count) throw invalid(`${count} nodes cannot fill ${zones[0]} zones`);
  const listed = zones.flatMap((size, zone) => range(size).map(() => zone));
  const zoneOf = (node: number) => (zones.length > 1 ? listed[node] : Math.floor((node * (zones[0] ?? count)) / count));
  return range(count).map((node) => ({ zone: `zone${zoneOf(node)}`, capacityBytes: capacity[node % capacity.length] }));
}

async function liveMachines(flags: Flags): Promise<PlanRequest["machines"]> {
  const { nodes } = await withCluster(flags, (cluster) => cluster.status()).catch((error: unknown) => {
    if (!hasCode(error, "UNAVAILABLE")) throw error;
    throw new StrewnError(error.code, `${error.message}. To plan without a cluster, describe one with --nodes`);
  });
  const staying = nodes.filter((node) => node.state !== "out" && !node.draining);
  if (staying.length === 0) throw invalid("the cluster has no nodes yet: describe one with --nodes");
  return staying.map(({ zone, host, capacityBytes }) => ({ zone, host, capacityBytes }));
}

function assumptionsOf(flags: Flags): Assumptions {
  return {
    fullness: flags.full ?? DEFAULTS.fullness,
    nodeBytesPerSecond: flags.rate ?? DEFAULTS.nodeBytesPerSecond,
    outAfterHours: flags.outAfter ? flags.outAfter / HOUR_MS : DEFAULTS.outAfterHours,
    replaceHours: flags.replaceAfter ? flags.replaceAfter / HOUR_MS : DEFAULTS.replaceHours,
    nodeFailuresPerHour: flags.nodeMttf ? HOUR_MS / flags.nodeMttf : DEFAULTS.nodeFailuresPerHour,
    zoneFailuresPerHour: flags.zoneMttf ? HOUR_MS / flags.zoneMttf : DEFAULTS.zoneFailuresPerHour,
    downChance: flags.down ?? DEFAULTS.downChance,
    requestsPerSecond: flags.load ?? DEFAULTS.requestsPerSecond,
    readFraction: flags.reads ?? DEFAULTS.readFraction,
    readMs: flags.readTime ?? DEFAULTS.readMs,
    writeMs: flags.writeTime ?? DEFAULTS.writeMs,
  };
}

/** The flag may be repeated, too. */
function listOf<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, ...text.split(",").map((item) => parse(item.trim()))];
}

function parseCapacities(text: string, earlier?: number[]): number[] {
  if (!/(^|,)\s*\d{1,3},\d/.test(text)) return listOf(positive(parseSize))(text, earlier);
  throw new InvalidArgumentError("A comma parts two sizes here. Write 1.5TB for one size, or 1TB,5TB for two.");
}

function positive(parse: (text: string) => number): (text: string) => number {
  return (text) => {
    if (parse(text) > 0) return parse(text);
    throw new InvalidArgumentError("It must be more than zero.");
  };
}

function parseFraction(text: string): number {
  const [, digits, percent] = /^(\d*\.?\d+)\s*(%)?$/.exec(text.trim()) ?? [];
  const fraction = Number(digits) / (percent ? 100 : 1);
  if (fraction <= 1) return fraction;
  throw new InvalidArgumentError("Write a fraction such as 70% or 0.7.");
}

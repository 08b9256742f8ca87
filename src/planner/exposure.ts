import type { Code } from "../coding/code.js";
import { groupBy, range, sum, tabulate } from "../coding/lists.js";
import { Memo } from "../coding/memo.js";
import { binomial, colex } from "../layout/arithmetic.js";
import type { Groups } from "../layout/measure.js";
import { scatter } from "../map/placement.js";
import { bearsLossOf, lossesBorne } from "../map/quorums.js";

/** What counts as the end of a group: the loss of its pages, or of either its pages or its quorum. */
export type Harm = "loss" | "stop";

/** The smallest sets of further slots whose loss ends a group. */
interface FatalSets {
  size: number;
  count: number;
  at(rank: number): number[];
}

const NODE_SAMPLES = 512;
const ZONE_SAMPLES = 16;
const MEMO_MAX = 2 ** 15;

/** Which failures a placement survives. */
export class Exposure {
  private readonly groups: Groups;
  private readonly groupsOf: Map<number, Groups>;
  private readonly borne: number;
  private readonly fatalSetsByLoss = new Memo<string, FatalSets>(MEMO_MAX);
  private readonly verdicts = new Memo<number, boolean>(MEMO_MAX);

  /** `zones` lists every node once. */
  constructor(
    groups: Groups,
    readonly zones: Groups,
    private readonly code: Code,
    private readonly harm: Harm,
  ) {
    // Only in a grid does it matter which node has which slot.
    const alike = groupBy(groups, (group) => String(code.gridSide > 0 ? group : group.toSorted((a, b) => a - b)));
    this.groups = [...alike.values()].map(([group]) => group);
    const memberships = groupBy(
      this.groups.flatMap((group) => group.map((node) => ({ node, group }))),
      ({ node }) => node,
    );
    this.groupsOf = new Map([...memberships].map(([node, list]) => [node, list.map(({ group }) => group)]));
    this.borne = harm === "loss" ? code.tolerance : lossesBorne(code);
  }

  /** Any this many zones may fail together. */
  zonesSurvived(): number {
    const zoneOf = new Map(this.zones.flatMap((nodes, zone) => nodes.map((node) => [node, zone])));
    const splits = this.groups.map((group) => [...groupBy(range(group.length), (slot) => zoneOf.get(group[slot])).values()]);
    const distinct = groupBy(splits, (split) => split.join("/"));
    return [...distinct.values()].reduce((least, [split]) => Math.min(least, this.zonesToEnd(split) - 1), Infinity);
  }

  /** The chance that every group survives this many random zones and, besides, a number of random nodes. */
  survival(zonesDown: number): (nodesDown: number) => number {
    const choices = binomial(this.zones.length, zonesDown);
    const samples = Math.min(choices, ZONE_SAMPLES);
    const curves = tabulate(samples, (sample) => {
      const zones = colex(Math.floor(((sample + 0.5) * choices) / samples), zonesDown);
      return this.survivalWithout(new Set(zones.flatMap((zone) => this.zones[zone])), Math.ceil(NODE_SAMPLES / samples));
    });
    return (nodesDown) => sum(curves.map((curve) => curve(nodesDown))) / samples;
  }

  /**
   * Counts the smallest fatal sets of nodes, weighing each by how many groups it ends (the estimator of Karp and Luby).
   * A larger failure is survived if none of its subsets is fatal, and those are taken as independent.
   */
  private survivalWithout(down: Set<number>, samples: number): (nodesDown: number) => number {
    const fatal = this.groups.map((group) => ({ group, sets: this.fatalSets(slotsOn(group, down)) }));
    const size = fatal.reduce((least, { sets }) => Math.min(least, sets.size), Infinity);
    if (size === 0) return () => 0;
    const critical = fatal.filter(({ sets }) => sets.size === size);
    const rounds = Math.ceil(samples / critical.length);
    const draws = critical.length > samples ? samples : rounds * critical.length;
    const weights = tabulate(draws, (draw) => {
      const { group, sets } = critical[Math.floor(((draw + scatter(draw, 0)) * critical.length) / draws)];
      const nodes = sets.at(Math.floor(scatter(draw, 1) * sets.count)).map((slot) => group[slot]);
      return sets.count / this.groupsEndedBy(nodes, down);
    });
    const possible = binomial(sum(this.zones.map((zone) => zone.length)) - down.size, size);
    const fraction = Math.min(1, (sum(weights) * critical.length) / draws / possible);
    return (nodesDown) => (nodesDown < size ? 1 : (1 - fraction) ** binomial(nodesDown, size));
  }

  private groupsEndedBy(nodes: number[], down: Set<number>): number {
    const lost = { has: (node: number) => down.has(node) || nodes.includes(node) };
    const sharing = this.groupsOf.get(nodes[0])!.filter((group) => nodes.every((node) => group.includes(node)));
    return sharing.filter((group) => this.ends(slotsOn(group, lost))).length;
  }

  private ends(lost: number[]): boolean {
    if (this.code.gridSide === 0 || lost.length <= this.borne) return lost.length > this.borne;
    return this.verdicts.get(sum(lost.map((slot) => 1 << slot)), () => {
      if (this.harm === "stop") return !bearsLossOf(this.code, lost);
      return !this.code.canDecode(range(this.code.width).filter((slot) => !lost.includes(slot)));
    });
  }

  private fatalSets(lost: number[]): FatalSets {
    return this.fatalSetsByLoss.get(String(lost), () => {
      const left = range(this.code.width).filter((slot) => !lost.includes(slot));
      for (let size = Math.max(0, this.borne + 1 - lost.length); ; size++) {
        const at = (rank: number) => colex(rank, size).map((index) => left[index]);
        const all = { size, count: binomial(left.length, size), at };
        if (this.code.gridSide === 0) return all;
        const sets = tabulate(all.count, all.at).filter((set) => this.ends([...lost, ...set]));
        if (sets.length > 0) return { size, count: sets.length, at: (rank) => sets[rank] };
      }
    });
  }

  /** `split` has the slots of one group, zone by zone. */
  private zonesToEnd(split: number[][]): number {
    const fullestFirst = split.toSorted((a, b) => b.length - a.length);
    for (let count = 1; ; count++) {
      const choices = this.code.gridSide > 0 ? binomial(split.length, count) : 1;
      if (range(choices).some((rank) => this.ends(colex(rank, count).flatMap((zone) => fullestFirst[zone])))) return count;
    }
  }
}

function slotsOn(group: readonly number[], nodes: Pick<Set<number>, "has">): number[] {
  return range(group.length).filter((slot) => nodes.has(group[slot]));
}

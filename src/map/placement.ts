import { type Code, parseCode } from "../coding/code.js";
import { minBy } from "../coding/lists.js";
import { groupViews } from "./groups.js";
import { canReceive, isStaying } from "./shares.js";
import type { NodeEntry, PoolEntry } from "./types.js";
import { VACANT, zoneRuleFor, type ZoneRule } from "./zones.js";

/** A working copy of who holds what in one pool, with the counts that a good placement keeps even. */
export class Placement {
  readonly code: Code;
  readonly zones: ZoneRule;
  /** Node numbers by group and slot. The slots of nodes that are out are vacant. */
  readonly holders: number[][];
  /** The nodes that may be given slots. */
  readonly receivers: number[];
  private readonly groupsByNode: Set<number>[];
  private readonly pairCounts: Int32Array;
  private readonly roleCounts: Int32Array;

  /** Slots go to the nodes that are up, and shares to those that stay, unless `members` are named for both. */
  constructor(
    readonly nodes: readonly NodeEntry[],
    pool: PoolEntry,
    members?: readonly NodeEntry[],
  ) {
    this.code = parseCode(pool.code);
    this.zones = zoneRuleFor(nodes, members ?? nodes.filter(isStaying), pool);
    this.receivers = (members ?? nodes.filter(canReceive)).map((node) => node.number);
    this.groupsByNode = nodes.map(() => new Set());
    this.pairCounts = new Int32Array(nodes.length ** 2);
    this.roleCounts = new Int32Array(nodes.length * this.code.width);
    const views = groupViews(pool);
    this.holders = views.map((view) => view.slots.map(() => VACANT));
    for (const { group, slots } of views) {
      for (const { slot, node } of slots) if (nodes[node].state !== "out") this.assign(group, slot, node);
    }
  }

  assign(group: number, slot: number, node: number): void {
    this.count(group, slot, -1);
    this.holders[group][slot] = node;
    this.count(group, slot, 1);
  }

  groupsOf(node: number): ReadonlySet<number> {
    return this.groupsByNode[node];
  }

  /** How many slots the node should hold. */
  target(node: number): number {
    return this.zones.shares[node] * this.holders.length;
  }

  /** How many slots it holds beyond that; negative if fewer. */
  excess(node: number): number {
    return this.groupsByNode[node].size - this.target(node);
  }

  /** How often the node already meets the group's other holders, and has this slot's role. Lower is more even. */
  familiarity(group: number, slot: number, node: number): number {
    const holders = this.holders[group];
    let total = this.roleCounts[node * holders.length + slot];
    for (let other = 0; other < holders.length; other++) {
      if (other !== slot && holders[other] !== VACANT) total += this.pairCounts[node * this.nodes.length + holders[other]];
    }
    return total;
  }

  strainAdded(group: number, slot: number, node: number): number {
    return this.zones.strainAdded(this.holders[group], slot, node);
  }

  /** The receivers outside the group that would strain its zones least in this slot. */
  candidates(group: number, slot: number, excluded: readonly number[] = this.holders[group]): number[] {
    const outsiders = this.receivers.filter((node) => !excluded.includes(node));
    const strains = outsiders.map((node) => this.strainAdded(group, slot, node));
    const least = Math.min(...strains);
    return outsiders.filter((_, index) => strains[index] === least);
  }

  /** The candidate that keeps slot counts, and then pair counts, most even. */
  evenest(group: number, slot: number, candidates: readonly number[]): number | undefined {
    const least = Math.min(...candidates.map((node) => this.excess(node)));
    const emptiest = candidates.filter((node) => this.excess(node) < least + 0.99);
    return minBy(emptiest, (node) => this.familiarity(group, slot, node) + scatter(group, node));
  }

  private count(group: number, slot: number, step: 1 | -1): void {
    const holders = this.holders[group];
    const node = holders[slot];
    if (node === VACANT) return;
    if (step === 1) this.groupsByNode[node].add(group);
    else this.groupsByNode[node].delete(group);
    this.roleCounts[node * holders.length + slot] += step;
    for (const other of holders) {
      if (other === node || other === VACANT) continue;
      this.pairCounts[node * this.nodes.length + other] += step;
      this.pairCounts[other * this.nodes.length + node] += step;
    }
  }
}

/** A fixed fraction below 1 that breaks ties, so that they do not all fall on the first groups or nodes. */
export function scatter(group: number, node: number): number {
  const mixed = Math.imul(group + 1, 0x9e3779b1) ^ Math.imul(node + 1, 0x85ebca6b);
  return (Math.imul(mixed ^ (mixed >>> 15), 0xc2b2ae35) >>> 0) / 2 ** 32;
}

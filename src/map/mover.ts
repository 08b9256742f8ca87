import { minBy, range } from "../coding/lists.js";
import { type Placement, scatter } from "./placement.js";
import { VACANT } from "./zones.js";

export interface Move {
  group: number;
  slot: number;
  node: number;
}

/** The fraction by which a node may be over (sign 1) or under (sign -1) its share. */
type Tolerance = (node: number, sign: 1 | -1) => number;

/** Shares cannot be finer than one slot. */
const TOLERANCE_SLOTS_MIN = 1.5;
const NEIGHBOURS = [-2, -1, 1, 2];

/**
 * One round of moves, at most one in each group, applied to the placement as they are chosen. Each move lowers, in
 * this order, the slots on draining nodes, the strain on zones or the spread of shares, so repeated rounds end.
 */
export class Mover {
  readonly moves: Move[] = [];
  private readonly busy: Set<number>;
  private readonly deadEnds = new Set<number>();

  constructor(
    private readonly placement: Placement,
    busyGroups: Iterable<number>,
  ) {
    this.busy = new Set(busyGroups);
  }

  empty(node: number): void {
    const { placement } = this;
    for (const group of [...placement.groupsOf(node)]) {
      if (this.busy.has(group)) continue;
      const slot = placement.holders[group].indexOf(node);
      const receiver = placement.evenest(group, slot, placement.candidates(group, slot));
      if (receiver !== undefined) this.move(group, slot, receiver);
    }
  }

  mendZones(): void {
    for (const group of range(this.placement.holders.length)) if (!this.busy.has(group)) this.mendGroup(group);
  }

  /** Brings each node that is off its share by more than its tolerance to its share. The rest only give or take for them. */
  evenShares(tolerance: Tolerance): void {
    this.level(tolerance, 0);
    // Zones may bar every direct trade. A node that is near its own share then serves as a stepping stone.
    if (this.busy.size === 0) this.level(tolerance, Infinity);
  }

  /** `reach` is how far off its share, in the same direction, a partner may be. */
  private level(tolerance: Tolerance, reach: number): void {
    const { placement } = this;
    for (const sign of [-1, 1] as const) {
      const margin = (node: number) => Math.max(TOLERANCE_SLOTS_MIN, tolerance(node, sign) * placement.target(node));
      const outliers = new Set(placement.receivers.filter((node) => sign * placement.excess(node) > margin(node)));
      while (outliers.size > 0) {
        const node = minBy(outliers, (node) => -sign * this.fullness(node))!;
        if (sign * placement.excess(node) <= 0.5 || !this.trade(node, sign, reach)) outliers.delete(node);
      }
    }
  }

  private fullness(node: number): number {
    return this.placement.excess(node) / Math.max(1, this.placement.target(node));
  }

  private mendGroup(group: number): void {
    const { placement } = this;
    const holders = placement.holders[group];
    const strainAt = (slot: number) => placement.strainAdded(group, slot, holders[slot]);
    const strained = range(holders.length).filter((slot) => this.isUp(holders[slot]) && strainAt(slot) > 0);
    strained.sort((a, b) => strainAt(b) - strainAt(a) || placement.excess(holders[b]) - placement.excess(holders[a]));
    for (const slot of strained) {
      const receiver = placement.evenest(group, slot, placement.candidates(group, slot));
      if (receiver !== undefined && placement.strainAdded(group, slot, receiver) < strainAt(slot)) {
        return this.move(group, slot, receiver);
      }
    }
  }

  private isUp(node: number): boolean {
    return node !== VACANT && this.placement.nodes[node].state === "up";
  }

  /** Moves one slot from (sign 1) or to (sign -1) the node, with the partner furthest off its share the other way. */
  private trade(node: number, sign: 1 | -1, reach: number): boolean {
    const { placement } = this;
    const gains = (other: number) => sign * (placement.excess(node) - placement.excess(other)) > 1.01;
    const partners = new Set(placement.receivers.filter((other) => sign * placement.excess(other) < reach && gains(other)));
    while (partners.size > 0) {
      const partner = minBy(partners, (other) => sign * this.fullness(other))!;
      if (sign === 1 ? this.transfer(node, partner) : this.transfer(partner, node)) return true;
      partners.delete(partner);
    }
    return false;
  }

  private transfer(donor: number, receiver: number): boolean {
    const { placement } = this;
    const route = donor * placement.nodes.length + receiver;
    if (this.deadEnds.has(route)) return false;
    const group = minBy(placement.groupsOf(donor), (group) => this.transferCost(group, donor, receiver));
    if (group === undefined) this.deadEnds.add(route);
    else this.move(group, placement.holders[group].indexOf(donor), receiver);
    return group !== undefined;
  }

  private transferCost(group: number, donor: number, receiver: number): number {
    const { placement } = this;
    if (this.busy.has(group) || placement.groupsOf(receiver).has(group)) return Infinity;
    const slot = placement.holders[group].indexOf(donor);
    if (placement.strainAdded(group, slot, receiver) > placement.strainAdded(group, slot, donor)) return Infinity;
    return this.crowding(group, slot, receiver) - this.crowding(group, slot, donor) + scatter(group, receiver);
  }

  /** An object lies in consecutive groups, so a node's slots should not bunch there either. */
  private crowding(group: number, slot: number, node: number): number {
    const held = this.placement.groupsOf(node);
    let crowding = this.placement.familiarity(group, slot, node);
    for (const step of NEIGHBOURS) if (held.has(group + step)) crowding += this.placement.code.width;
    return crowding;
  }

  private move(group: number, slot: number, node: number): void {
    this.placement.assign(group, slot, node);
    this.busy.add(group);
    this.moves.push({ group, slot, node });
  }
}

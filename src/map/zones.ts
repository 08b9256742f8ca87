import { parseCode, type Code } from "../coding/code.js";
import { meetsStringingCriterion } from "../coding/grid.js";
import { groupBy, range, sum } from "../coding/lists.js";
import { Memo } from "../coding/memo.js";
import { bearsLossOf, lossesBorne } from "./quorums.js";
import { fairShares, weightsOf } from "./shares.js";
import type { NodeEntry, PoolEntry } from "./types.js";

/** Stands for the holder of a slot that has none. */
export const VACANT = -1;

/** Spreading groups more thinly than safety demands may cost a zone this much of its share. */
const SPREAD_SLACK = 1.05;
const STRAINS_MAX = 4096;

/** A node without a zone is a zone of its own. */
export function byZone(nodes: readonly NodeEntry[]): NodeEntry[][] {
  return [...groupBy(nodes, (node) => node.zone || node.number).values()];
}

export function zoneRuleFor(nodes: readonly NodeEntry[], members: readonly NodeEntry[], pool: PoolEntry): ZoneRule {
  const code = parseCode(pool.code);
  const spare = pool.spreadForWrites ? code.width - pool.pageQuorum : Infinity;
  return new ZoneRule(nodes, members, code, Math.min(spare, lossesBorne(code)));
}

/** How the groups of one code should lie across the zones, and the shares that follow from that. */
export class ZoneRule {
  /** The most slots of one group that a zone should hold. */
  readonly limit: number;
  /** By node number: the fraction of the groups that it should be in. */
  readonly shares: number[];
  private readonly zoneOf: number[] = [];
  private readonly strains = new Memo<number, number>(STRAINS_MAX);

  /** `members` are those of the `nodes` that are to hold the data. `borne` is how many slots a group can do without. */
  constructor(
    nodes: readonly NodeEntry[],
    members: readonly NodeEntry[],
    private readonly code: Code,
    borne = lossesBorne(code),
  ) {
    byZone(nodes).forEach((zone, index) => zone.forEach((node) => (this.zoneOf[node.number] = index)));
    const zones = byZone(members);
    const weightOf = weightsOf(nodes);
    const weights = zones.map((zone) => zone.map((node) => weightOf[node.number]));
    this.limit = zoneLimit(weights, code, borne);
    this.shares = nodes.map(() => 0);
    fairShares(weights, code.width, this.limit).forEach((shares, zone) => {
      shares.forEach((share, index) => (this.shares[zones[zone][index].number] = share));
    });
  }

  /** How much worse the group lies with `node` in this slot than with the slot vacant; 0 if no worse. */
  strainAdded(holders: readonly number[], slot: number, node: number): number {
    const others = this.slotsBeside(holders, node) & ~(1 << slot);
    return others === 0 ? 0 : this.strainOf(others | (1 << slot)) - this.strainOf(others);
  }

  /** 0 if the group lies as it should. */
  strain(holders: readonly number[]): number {
    return sum(this.slotsByZone(holders).map((slots) => this.strainOf(slots)));
  }

  /** Whether the loss of one zone of several nodes would stop the group. */
  isExposed(holders: readonly number[]): boolean {
    const lists = this.slotsByZone(holders).map((slots) => this.listOf(slots));
    return lists.some((slots) => slots.length > Math.max(1, lossesBorne(this.code)) && !bearsLossOf(this.code, slots));
  }

  private slotsByZone(holders: readonly number[]): number[] {
    return [...new Set(holders.filter((node) => node !== VACANT).map((node) => this.slotsBeside(holders, node)))];
  }

  /** A bit for each slot that lies in the node's zone. */
  private slotsBeside(holders: readonly number[], node: number): number {
    let slots = 0;
    for (let slot = 0; slot < holders.length; slot++) {
      if (holders[slot] !== VACANT && this.zoneOf[holders[slot]] === this.zoneOf[node]) slots |= 1 << slot;
    }
    return slots;
  }

  private listOf(slots: number): number[] {
    return range(this.code.width).filter((slot) => slots & (1 << slot));
  }

  private strainOf(slots: number): number {
    return this.strains.get(slots, () => {
      const list = this.listOf(slots);
      const crowding = Math.max(0, list.length - this.limit) ** 2;
      if (this.code.gridSide === 0) return crowding;
      if (!bearsLossOf(this.code, list)) return 2 * crowding + 5;
      return 2 * crowding + Number(!meetsStringingCriterion(this.code.gridSide, list));
    });
  }
}

/** As low as even shares allow, never above what a group bears, unless the zones are too few to hold a group so. */
function zoneLimit(weights: number[][], code: Code, borne: number): number {
  const slots = Math.min(code.width, weights.flat().length);
  let feasible = 1;
  while (sum(weights.map((zone) => Math.min(feasible, zone.length))) < slots) feasible++;
  const even = Math.ceil(Math.max(0, ...fairShares(weights, code.width, code.width).map(sum)) / SPREAD_SLACK);
  return Math.max(feasible, Math.min(even, borne));
}

import { sum } from "../../coding/lists.js";
import type { GroupReport, LostBlock } from "../messages.js";

export const LOST_REPORTED_MAX = 1000;

/** What one pass over a group's repair list could not decode, or had no room for. */
export interface Stuck {
  count: number;
  /** Those that no node that is in the cluster can supply. */
  lost: LostBlock[];
  /** The bytes of those that had no room. */
  awaitedRoomBytes: number;
}

/** The outcome of the last repair pass of each group. */
export class StuckBlocks {
  private readonly byGroup = new Map<string, Stuck>();

  set(pool: number, group: number, stuck: Stuck): void {
    if (stuck.count > 0) this.byGroup.set(`${pool}/${group}`, stuck);
    else this.clear(pool, group);
  }

  clear(pool: number, group: number): void {
    if (this.byGroup.size > 0) this.byGroup.delete(`${pool}/${group}`);
  }

  count(pool: number, group: number): number {
    return this.byGroup.get(`${pool}/${group}`)?.count ?? 0;
  }

  awaitedRoomBytesIn(groups: GroupReport[]): number {
    const bytesIn = ({ pool, group, stuck }: GroupReport): number =>
      stuck > 0 ? (this.byGroup.get(`${pool}/${group}`)?.awaitedRoomBytes ?? 0) : 0;
    return sum(groups.map(bytesIn));
  }

  lostIn(groups: GroupReport[]): LostBlock[] {
    const lost = groups.flatMap(({ pool, group, stuck }) =>
      stuck > 0 ? (this.byGroup.get(`${pool}/${group}`)?.lost ?? []) : [],
    );
    return lost.slice(0, LOST_REPORTED_MAX);
  }
}

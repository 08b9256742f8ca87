import type { Clock } from "../base/clock.js";
import { findView, isUp, voterQuorum } from "../map/groups.js";
import type { ClusterMap } from "../map/types.js";
import { higherBallot } from "./ballot.js";
import { pageIdOf } from "./header.js";
import type { Refusal, Seat } from "./messages.js";
import { isStaleEpoch, mayDropPage, votesFromTheStart } from "./rules.js";
import { NO_SLOT, type BlockRecord, type GroupRecord, type HolderStore, type StoredPage, type Urgency } from "./store.js";
import { emptyTally, needsChore, retally } from "./tally.js";

/** A block as it stands in the holder's present tenure. Good only within one synchronous run. */
export interface OpenBlock {
  record: BlockRecord;
  /** Undefined removes the block. */
  save(after: BlockRecord | undefined, urgency?: Urgency): void;
}

/** A holder's records, seen through its tenures: what an earlier tenure promised or accepted no longer counts. */
export class Ledger {
  /** Rises whenever a group's root may have changed. */
  revision = 0;
  private readonly choresSince = new WeakMap<GroupRecord, number>();

  constructor(
    readonly store: HolderStore,
    private readonly clock: Clock,
    /** The newest map that is on this node's disk. */
    readonly map: () => ClusterMap,
  ) {}

  /** Moves the group to the seat's epoch and tenure, or says why not. Call it again after each wait. */
  enter(pool: number, seat: Seat): GroupRecord | Refusal {
    const group = this.fence(pool, seat);
    if (typeof group === "string") return group;
    if (seat.tenure > group.tenure) {
      this.restart(group, seat.slot, seat.tenure);
      group.voter = votesFromTheStart(seat.tenure);
    }
    return group.slot === seat.slot && group.tenure === seat.tenure ? group : "epoch";
  }

  /** Moves the group to the seat's epoch, so that no older request is answered again. */
  fence(pool: number, seat: Seat): GroupRecord | Refusal {
    const view = findView(this.map(), pool, seat.group);
    if (!view) return "pool";
    if (seat.slot >= view.slots.length) return "invalid";
    let group = this.store.group(pool, seat.group);
    if (isStaleEpoch(seat.epoch, Math.max(view.epoch, group?.epoch ?? 0))) return "epoch";
    if (!group) {
      const { slot, tenure } = seat;
      const scrubbedAtMs = Math.floor(this.clock.now());
      const standing = { slot, tenure, voter: votesFromTheStart(tenure), floor: "", leftovers: false, scrubbedAtMs };
      group = { pool, group: seat.group, epoch: 0, ...standing, ...emptyTally() };
      // At epoch 0 this record says only what its absence did.
      this.store.putGroup(group, "lazy");
    }
    if (seat.epoch > group.epoch) {
      group.epoch = seat.epoch;
      this.store.putGroup(group, "now");
    }
    return group;
  }

  /** Gives up the slot for good; the group's records become leftovers. */
  retire(group: GroupRecord): void {
    this.restart(group, NO_SLOT, group.tenure);
  }

  /** Ends a join. */
  startVoting(group: GroupRecord, floor: string): void {
    group.floor = higherBallot(group.floor, floor);
    group.voter = true;
    this.store.putGroup(group, "now");
  }

  open(group: GroupRecord, name: string): OpenBlock {
    const stored = this.store.block(group.pool, name, group.group);
    if (stored && stored.group !== group.group) throw new RangeError("the block lies in another group");
    const record = stored && isCurrent(stored, group) ? stored : blankRecord(group, stored?.pages ?? []);
    const save = (changed: BlockRecord | undefined, urgency: Urgency = "now"): void => {
      const after = changed && { ...changed, flagged: needsChore(changed), changedAtMs: Math.floor(this.clock.now()) };
      if (group.flagged === 0 && after?.flagged) this.choresSince.set(group, this.clock.elapsed());
      retally(group, name, record, after);
      this.revision++;
      this.store.putBlock(group.pool, name, stored, after, urgency);
      // It is committed with the block, and readers of other blocks need not wait for it.
      this.store.putGroup(group, "lazy");
    };
    return { record, save };
  }

  /** Whether the group has stopped, and a change to the block would replace a header that only a salvage can bring back. */
  awaitsSalvage(group: GroupRecord, name: string): boolean {
    if (group.voter) return false;
    const slots = findView(this.map(), group.pool, group.group)?.slots ?? [];
    if (slots.filter(({ node, joining }) => !joining && isUp(this.map(), node)).length >= voterQuorum(slots.length)) return false;
    const stored = this.store.block(group.pool, name, group.group);
    return stored?.header !== undefined && !isCurrent(stored, group);
  }

  /** How long the group's list of chores has not been empty. Each write in flight is on it for a moment. */
  choresAgeMs(group: GroupRecord): number {
    return group.flagged > 0 ? this.clock.elapsed() - (this.choresSince.get(group) ?? -Infinity) : 0;
  }

  /** Removes pages from a record of any tenure. */
  dropPages(pool: number, name: string, isDropped: (page: StoredPage) => boolean): void {
    const stored = this.store.block(pool, name);
    if (!stored?.pages.some(isDropped)) return;
    const after = { ...stored, pages: stored.pages.filter((page) => !isDropped(page)) };
    const group = this.store.group(pool, stored.group);
    if (group && isCurrent(stored, group)) this.open(group, name).save(after);
    else this.store.putBlock(pool, name, stored, after, "now");
  }

  private restart(group: GroupRecord, slot: number, tenure: number): void {
    this.revision++;
    Object.assign(group, { slot, tenure, voter: false, floor: "", leftovers: true }, emptyTally());
    this.store.putGroup(group, "now");
  }
}

export function isCurrent(record: BlockRecord, group: GroupRecord): boolean {
  return record.slot === group.slot && record.tenure === group.tenure && group.slot !== NO_SLOT;
}

function blankRecord({ group, slot, tenure }: GroupRecord, pages: StoredPage[]): BlockRecord {
  return {
    group,
    slot,
    tenure,
    promise: "",
    ballot: "",
    header: undefined,
    chosen: false,
    pages,
    flagged: false,
    changedAtMs: 0,
  };
}

export function withoutDeadPages(record: BlockRecord): BlockRecord {
  const { header, ballot } = record;
  if (!header || !record.chosen) return record;
  const pages = record.pages.filter((page) => page.id === pageIdOf(header, page.slot) || !mayDropPage(page.stamp, ballot));
  return { ...record, pages };
}

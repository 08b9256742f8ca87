import { sleep } from "../../base/clock.js";
import { inParallel } from "../../base/concurrency.js";
import { hasCode } from "../../base/errors.js";
import type { Job } from "../../base/job.js";
import { isUp, stewardOf } from "../../map/groups.js";
import { purgeTombstone } from "../repair.js";
import { scanAll, type GroupRecord } from "../store.js";
import { isUnsettled } from "../tally.js";
import { settleBlock } from "../write.js";
import { idleMs, postsWhere, stepLimits, type Keeper, type Post } from "./keeper.js";

/** Longer than a live writer leaves between its rounds. */
const SETTLE_AFTER_MS = 5000;
/** Long enough for a delete that lost its reply to find its id in the tombstone's log. */
const PURGE_AFTER_MS = 5000;
/** Holders act in order of slot, so that the first spares the others the work. */
const STAGGER_MS = 1500;
/** A list of chores younger than this has only writes in flight on it. */
const CHORES_AFTER_MS = 1000;
/** A list whose every block lacks its page seldom has work for any job but the rebuild. */
const LOOK_AT_REPAIRS_EVERY_MS = 10_000;
const GROUPS_AT_ONCE = 8;
const BLOCKS_AT_ONCE = 8;
/** Keeps a long list of chores that must wait from taking much of the processor. */
const PAUSE_MS_PER_WAITING_BLOCK = 0.2;
const PAUSE_MS_MAX = 30_000;

/** Settles blocks that a writer left half-done, purges tombstones, and calls the sweeper. */
export function tidyJob(keeper: Keeper): Job {
  const lookedAt = new WeakMap<GroupRecord, number>();
  const isWorthALook = (group: GroupRecord): boolean => {
    const ageMs = group.voter ? keeper.holder.ledger.choresAgeMs(group) : 0;
    if (ageMs <= CHORES_AFTER_MS || group.flagged > group.lacking) return ageMs > CHORES_AFTER_MS;
    const now = keeper.proposer.clock.elapsed();
    if (Math.min(ageMs, now - (lookedAt.get(group) ?? -Infinity)) < LOOK_AT_REPAIRS_EVERY_MS) return false;
    lookedAt.set(group, now);
    return true;
  };
  return {
    name: "tidy",
    idleMs: 1000,
    async step(stop) {
      let waiting = 0;
      await inParallel(postsWhere(keeper, isWorthALook), GROUPS_AT_ONCE, async (post) => {
        try {
          for await (const names of scanAll((scan) => keeper.holder.store.scanFlagged(post.view.pool, post.view.group, scan))) {
            await inParallel(names, BLOCKS_AT_ONCE, async (name) => {
              const chore = stop.aborted ? undefined : choreFor(keeper, post, name, stop);
              if (chore) await chore;
              else waiting++;
            });
          }
        } catch (err) {
          if (!hasCode(err, "UNAVAILABLE", "OUTCOME_UNKNOWN", "DATA_LOST", "POOL_NOT_FOUND", "ABORTED")) throw err;
          keeper.log.debug({ pool: post.view.pool, group: post.view.group, reason: err.message }, "a chore must wait");
        }
      });
      await sleep(keeper.proposer.clock, Math.min(PAUSE_MS_MAX, Math.floor(waiting * PAUSE_MS_PER_WAITING_BLOCK)), stop);
      return "idle";
    },
  };
}

function choreFor(keeper: Keeper, { view, seat, group }: Post, name: string, stop: AbortSignal): Promise<unknown> | undefined {
  const { holder, proposer, tenant } = keeper;
  const map = holder.ledger.map();
  const { record } = holder.ledger.open(group, name);
  const ref = { pool: view.pool, group: view.group, name };
  const overdueMs = idleMs(keeper, record) - seat.slot * STAGGER_MS;
  const upHolders = view.slots.filter(({ node }) => isUp(map, node));
  if (upHolders.length * 2 <= view.slots.length) return undefined;
  if (isUnsettled(record)) {
    if (overdueMs < SETTLE_AFTER_MS) return undefined;
    proposer.ballots.jumpPast(record.promise);
    return settleBlock(proposer, ref, stepLimits(keeper, stop));
  }
  if (record.header?.due) {
    if (stewardOf(map, view) !== holder.node) return undefined;
    // A head that can never be swept must not hold up the chores behind it.
    return tenant.sweep(ref, record.header, stop).catch((error: unknown) => {
      if (!hasCode(error, "DATA_LOST", "REFUSED")) throw error;
    });
  }
  const isWhole = upHolders.length === view.slots.length && view.slots.every(({ joining }) => !joining);
  if (!record.header?.tombstone || !isWhole || overdueMs < PURGE_AFTER_MS) return undefined;
  return purgeTombstone(proposer, ref, record.ballot, stepLimits(keeper, stop));
}

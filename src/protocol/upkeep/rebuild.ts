import { leaseBuffer, recycle } from "../../base/buffers.js";
import { Budget } from "../../base/concurrency.js";
import { hasCode } from "../../base/errors.js";
import type { Job } from "../../base/job.js";
import { isUp, type GroupView } from "../../map/groups.js";
import type { ClusterMap } from "../../map/types.js";
import { gatherPages, type Shortage } from "../gather.js";
import { pageIdOf } from "../header.js";
import { WHOLE_PAGE, type Header, type Span } from "../messages.js";
import type { BlockRef } from "../proposer.js";
import { readHeader } from "../read.js";
import { repairSlot } from "../repair.js";
import { requestTo } from "../round.js";
import { areTwins } from "../rules.js";
import { scanAll, type BlockRecord, type GroupRecord } from "../store.js";
import { LOST_REPORTED_MAX, type Stuck } from "../stuck-blocks.js";
import { namedCopy } from "../suspect-pages.js";
import { lacksPage } from "../tally.js";
import { settleBlock } from "../write.js";
import {
  courteously,
  idleMs,
  isGivingWay,
  nearestToLossFirst,
  postIn,
  postsWhere,
  stepLimits,
  type Keeper,
  type Post,
} from "./keeper.js";

const MIB = 1 << 20;
/** What a small page counts as, which bounds how many are rebuilt at once. */
const PAGE_WEIGHT_MIN = 32 << 10;
/** What is fetched at a time while clients are busy, since a large page holds up all that comes after it. */
const SLICE_BYTES = 128 << 10;
/** A page that is missing for less than this is probably on its way from its writer. */
const IN_TRANSIT_MS = 1000;
const RETRY_STUCK_AFTER_MS = 3000;
/** A pass ends after this, so that groups which have come nearer to loss get their turn. */
const PASS_MS_MAX = 2000;
/** Sources make a rebuild wait when its rate is limited. */
const PAGE_TIMEOUT_MS = 120_000;

/** Follows a group's turn that left pages stuck. */
interface Rest {
  retryAt: number;
  /**
   * How many of the group's holders, former ones included, were up, if the turn restored no page. Not set by a first
   * failure, when the map may not yet show who is down.
   */
  failedWithUp?: number;
}

/** Works through the repair list: the chosen headers whose page this node lacks. The list is on disk, so it resumes. */
export class RebuildJob implements Job {
  readonly name = "rebuild";
  readonly idleMs = 500;
  private readonly budget: Budget;
  private readonly rests = new WeakMap<GroupRecord, Rest>();

  constructor(private readonly keeper: Keeper) {
    this.budget = new Budget(() => keeper.holder.ledger.map().settings.rebuildParallelism * MIB);
  }

  async step(stop: AbortSignal): Promise<"busy" | "idle"> {
    const { holder, proposer } = this.keeper;
    const startedAt = proposer.clock.elapsed();
    holder.courtesy.sample();
    for (const record of holder.store.groups()) {
      if (record.lacking > 0) continue;
      holder.stuck.clear(record.pool, record.group);
      this.rests.delete(record);
    }
    const posts = postsWhere(this.keeper, (group) => group.lacking > 0 && (this.rests.get(group)?.retryAt ?? 0) <= startedAt);
    const ends: Promise<unknown>[] = [];
    const map = holder.ledger.map();
    const isOver = (): boolean => stop.aborted || proposer.clock.elapsed() - startedAt > PASS_MS_MAX;
    // Time alone must not end a group's turn, or the pages behind those that are stuck would never get theirs.
    const isOutdated = (): boolean => isOver() && holder.ledger.map().epoch !== map.epoch;
    // Groups beyond repair are the most exposed, and would take every pass. They go last until a holder returns.
    const rank = ({ view, group }: Post): number => {
      const { retryAt = 0, failedWithUp = -1 } = this.rests.get(group) ?? {};
      return countUp(map, view) <= failedWithUp ? retryAt : 0;
    };
    let isCutShort = false;
    try {
      for (const post of nearestToLossFirst(map, posts).sort((a, b) => rank(a) - rank(b))) {
        isCutShort = isOver();
        if (isCutShort) break;
        ends.push((await this.startGroup(post, stop, isOutdated)).end);
      }
    } finally {
      await Promise.all(ends);
    }
    return isCutShort || isOutdated() ? "busy" : "idle";
  }

  /** Resolves once the group's last page is under way, so that the next group can overlap it. */
  private async startGroup(
    { view, group }: Post,
    stop: AbortSignal,
    isOutdated: () => boolean,
  ): Promise<{ end: Promise<unknown> }> {
    const { holder, proposer, log } = this.keeper;
    const stuck: Stuck = { count: 0, lost: [] };
    const running = new Set<Promise<void>>();
    let tried = 0;
    for await (const names of scanAll((scan) => holder.store.scanFlagged(view.pool, view.group, scan))) {
      for (const name of names) {
        if (isOutdated()) return { end: Promise.all(running) };
        const { record } = holder.ledger.open(group, name);
        if (stop.aborted || !record.chosen || !lacksPage(record)) continue;
        if (view.formers.length === 0 && idleMs(this.keeper, record) < IN_TRANSIT_MS) continue;
        const pageBytes = proposer.place(view).code.pageBytes((record.header as Header).length);
        const giveBack = await this.budget.take(Math.max(pageBytes, PAGE_WEIGHT_MIN));
        const task: Promise<void> = courteously(this.keeper, view, pageBytes, stop, () =>
          this.restore({ pool: view.pool, group: view.group, name }, stuck, stop),
        )
          .catch((err: unknown) => {
            stuck.count++;
            if (!hasCode(err, "UNAVAILABLE", "POOL_NOT_FOUND", "ABORTED") && !stop.aborted) log.warn({ err }, "a repair failed");
          })
          .finally(() => (running.delete(task), giveBack()));
        running.add(task);
        tried++;
      }
    }
    const end = Promise.all(running).then(() => {
      holder.stuck.set(view.pool, view.group, stuck);
      const retryAt = proposer.clock.elapsed() + RETRY_STUCK_AFTER_MS + stuck.count * 10;
      const failedWithUp = stuck.count >= tried && this.rests.has(group) ? countUp(holder.ledger.map(), view) : undefined;
      if (stuck.count > 0) this.rests.set(group, { retryAt, failedWithUp });
      else this.rests.delete(group);
    });
    return { end };
  }

  private async restore(ref: BlockRef, stuck: Stuck, stop: AbortSignal): Promise<void> {
    const { holder, proposer, tenant } = this.keeper;
    const post = postIn(this.keeper, ref.pool, ref.group);
    const record: BlockRecord | undefined = post && holder.ledger.open(post.group, ref.name).record;
    if (!post || !record?.header || !record.chosen || !lacksPage(record)) return;
    const { seat, view } = post;
    const { header, ballot } = record;
    const placement = { ...proposer.place(ref), view };
    const pageBytes = placement.code.pageBytes(header.length);
    // The error that made the page suspect may have passed.
    const suspect = namedCopy(record);
    const reread = suspect && (await holder.readPage(ref.pool, ref.name, suspect, WHOLE_PAGE));
    if (reread) return recycle(reread);
    await holder.rebuildThrottle.pass(pageBytes);
    const gather = (span: Span, have: Map<number, Uint8Array>): Promise<Uint8Array[] | Shortage> => {
      const wish = { slots: [seat.slot], span, have, lacking: [seat], prefer: [seat.slot, ...seat.sources], rebuild: true };
      return gatherPages(proposer, placement, ref.name, header, wish, proposer.within(PAGE_TIMEOUT_MS, stop));
    };
    const store = async (bytes: Uint8Array): Promise<boolean> => {
      const page = { id: pageIdOf(header, seat.slot), checksum: header.checksums[seat.slot], bytes };
      const reply = await holder.handle(requestTo(view, seat, ref.name, { learn: { ballot, page } }));
      if (reply.stored) holder.counters.rebuildWrittenBytes += bytes.length;
      if (reply.full) stuck.count++;
      return Boolean(reply.stored || reply.full);
    };
    // Only the holder's checksum shows whether slices were right. If not, whole pages can tell which source is wrong.
    const sliced = isGivingWay(this.keeper, view) && pageBytes > SLICE_BYTES && (await inSlices(pageBytes, gather));
    if (sliced && (await store(sliced))) return recycle(sliced);
    const have = new Map<number, Uint8Array>();
    const pages = await gather(WHOLE_PAGE, have);
    if (Array.isArray(pages)) {
      await store(pages[0]);
      // The page is one of those fetched, unless it was decoded.
      return new Set([...pages, ...have.values()]).forEach(recycle);
    }
    // The others may have dropped these pages for a newer header.
    const limits = stepLimits(this.keeper, stop);
    const chosen = await readHeader(proposer, ref, limits);
    if (areTwins(chosen.header, header)) return void (await settleBlock(proposer, ref, limits, "settle", [record]));
    if (chosen.header.signature !== header.signature) return repairSlot(proposer, ref, seat.slot, false, limits);
    const isLost = pages.isLost && stuck.lost.length < LOST_REPORTED_MAX && (await tenant.isWanted(ref, header, stop));
    if (isLost) stuck.lost.push({ pool: ref.pool, owner: header.owner || ref.name });
    stuck.count++;
  }
}

function countUp(map: ClusterMap, { slots, formers }: GroupView): number {
  return [...slots, ...formers].filter(({ node }) => isUp(map, node)).length;
}

async function inSlices(
  pageBytes: number,
  gather: (span: Span, have: Map<number, Uint8Array>) => Promise<Uint8Array[] | Shortage>,
): Promise<Uint8Array | undefined> {
  const page = leaseBuffer(pageBytes);
  for (let offset = 0; offset < pageBytes; offset += SLICE_BYTES) {
    const have = new Map<number, Uint8Array>();
    const slices = await gather({ offset, length: Math.min(SLICE_BYTES, pageBytes - offset) }, have);
    if (!Array.isArray(slices)) return undefined;
    page.bytes.set(slices[0], offset);
    new Set([...slices, ...have.values()]).forEach(recycle);
  }
  return page.handOver(page.bytes);
}

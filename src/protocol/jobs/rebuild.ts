import { leaseBuffer, recycle } from "../../base/buffers.js";
import { Budget } from "../../base/concurrency.js";
import { hasCode } from "../../base/errors.js";
import type { Job } from "../../base/job.js";
import { isUp, type GroupView } from "../../map/groups.js";
import type { ClusterMap } from "../../map/types.js";
import { gatherPages, type Shortage } from "../proposer/gather.js";
import { pageIdOf } from "../header.js";
import { WHOLE_PAGE, type Header, type Span } from "../messages.js";
import type { BlockRef } from "../proposer/proposer.js";
import { readHeader } from "../proposer/read.js";
import { repairSlot } from "../proposer/repair.js";
import { requestTo } from "../proposer/round.js";
import { areTwins } from "../rules.js";
import { scanAll, type BlockRecord, type GroupRecord } from "../holder/store.js";
import { LOST_REPORTED_MAX, type Stuck } from "../holder/stuck-blocks.js";
import { namedCopy } from "../holder/suspect-pages.js";
import { lacksPage } from "../holder/group-summary.js";
import { settleBlock } from "../proposer/write.js";
import {
  throttled,
  idleMs,
  isGivingWay,
  nearestToLossFirst,
  heldSlotIn,
  heldSlotsWhere,
  stepLimits,
  type JobContext,
  type HeldSlot,
} from "./context.js";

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

  constructor(private readonly context: JobContext) {
    this.budget = new Budget(() => context.holder.acceptor.map().settings.rebuildParallelism * MIB);
  }

  async step(stop: AbortSignal): Promise<"busy" | "idle"> {
    const { holder, proposer } = this.context;
    const startedAt = proposer.clock.elapsed();
    holder.rebuildThrottle.sample();
    for (const record of holder.store.groups()) {
      if (record.lacking > 0) continue;
      holder.stuck.clear(record.pool, record.group);
      this.rests.delete(record);
    }
    const heldSlots = heldSlotsWhere(
      this.context,
      (group) => group.lacking > 0 && (this.rests.get(group)?.retryAt ?? 0) <= startedAt,
    );
    const ends: Promise<unknown>[] = [];
    const map = holder.acceptor.map();
    const isOver = (): boolean => stop.aborted || proposer.clock.elapsed() - startedAt > PASS_MS_MAX;
    // Time alone must not end a group's turn, or the pages behind those that are stuck would never get theirs.
    const isOutdated = (): boolean => isOver() && holder.acceptor.map().epoch !== map.epoch;
    // Groups beyond repair are the most exposed, and would take every pass. They go last until a holder returns.
    const rank = ({ view, group }: HeldSlot): number => {
      const { retryAt = 0, failedWithUp = -1 } = this.rests.get(group) ?? {};
      return countUp(map, view) <= failedWithUp ? retryAt : 0;
    };
    let isCutShort = false;
    try {
      for (const held of nearestToLossFirst(map, heldSlots).sort((a, b) => rank(a) - rank(b))) {
        isCutShort = isOver();
        if (isCutShort) break;
        ends.push((await this.startGroup(held, stop, isOutdated)).end);
      }
    } finally {
      await Promise.all(ends);
    }
    return isCutShort || isOutdated() ? "busy" : "idle";
  }

  /** Resolves once the group's last page is under way, so that the next group can overlap it. */
  private async startGroup(
    { view, group }: HeldSlot,
    stop: AbortSignal,
    isOutdated: () => boolean,
  ): Promise<{ end: Promise<unknown> }> {
    const { holder, proposer, log } = this.context;
    const stuck: Stuck = { count: 0, lost: [] };
    const running = new Set<Promise<void>>();
    let tried = 0;
    for await (const names of scanAll((scan) => holder.store.scanPending(view.pool, view.group, scan))) {
      for (const name of names) {
        if (isOutdated()) return { end: Promise.all(running) };
        const { record } = holder.acceptor.open(group, name);
        if (stop.aborted || !record.chosen || !lacksPage(record)) continue;
        if (view.formers.length === 0 && idleMs(this.context, record) < IN_TRANSIT_MS) continue;
        const pageBytes = proposer.place(view).code.pageBytes((record.header as Header).length);
        const giveBack = await this.budget.take(Math.max(pageBytes, PAGE_WEIGHT_MIN));
        const task: Promise<void> = throttled(this.context, view, pageBytes, stop, () =>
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
      const failedWithUp = stuck.count >= tried && this.rests.has(group) ? countUp(holder.acceptor.map(), view) : undefined;
      if (stuck.count > 0) this.rests.set(group, { retryAt, failedWithUp });
      else this.rests.delete(group);
    });
    return { end };
  }

  private async restore(ref: BlockRef, stuck: Stuck, stop: AbortSignal): Promise<void> {
    const { holder, proposer, sweeper } = this.context;
    const held = heldSlotIn(this.context, ref.pool, ref.group);
    const record: BlockRecord | undefined = held && holder.acceptor.open(held.group, ref.name).record;
    if (!held || !record?.header || !record.chosen || !lacksPage(record)) return;
    const { own, view } = held;
    const { header, ballot } = record;
    const placement = { ...proposer.place(ref), view };
    const pageBytes = placement.code.pageBytes(header.length);
    // The error that made the page suspect may have passed.
    const suspect = namedCopy(record);
    const reread = suspect && (await holder.readPage(ref.pool, ref.name, suspect, WHOLE_PAGE));
    if (reread) return recycle(reread);
    await holder.rebuildRateLimit.pass(pageBytes);
    const gather = (span: Span, have: Map<number, Uint8Array>): Promise<Uint8Array[] | Shortage> => {
      const selection = { slots: [own.slot], span, have, lacking: [own], prefer: [own.slot, ...own.sources], rebuild: true };
      return gatherPages(proposer, placement, ref.name, header, selection, proposer.within(PAGE_TIMEOUT_MS, stop));
    };
    const store = async (bytes: Uint8Array): Promise<boolean> => {
      const page = { id: pageIdOf(header, own.slot), checksum: header.checksums[own.slot], bytes };
      const reply = await holder.handle(requestTo(view, own, ref.name, { learn: { ballot, page } }));
      if (reply.stored) holder.counters.rebuildWrittenBytes += bytes.length;
      if (reply.full) stuck.count++;
      return Boolean(reply.stored || reply.full);
    };
    // Only the holder's checksum shows whether slices were right. If not, whole pages can tell which source is wrong.
    const sliced = isGivingWay(this.context, view) && pageBytes > SLICE_BYTES && (await inSlices(pageBytes, gather));
    if (sliced && (await store(sliced))) return recycle(sliced);
    const have = new Map<number, Uint8Array>();
    const pages = await gather(WHOLE_PAGE, have);
    if (Array.isArray(pages)) {
      await store(pages[0]);
      // The page is one of those fetched, unless it was decoded.
      return new Set([...pages, ...have.values()]).forEach(recycle);
    }
    // The others may have dropped these pages for a newer header.
    const limits = stepLimits(this.context, stop);
    const chosen = await readHeader(proposer, ref, limits);
    if (areTwins(chosen.header, header)) return void (await settleBlock(proposer, ref, limits, "settle", [record]));
    if (chosen.header.signature !== header.signature) return repairSlot(proposer, ref, own.slot, false, limits);
    const isLost = pages.isLost && stuck.lost.length < LOST_REPORTED_MAX && (await sweeper.isWanted(ref, header, stop));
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

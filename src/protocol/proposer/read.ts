import { sleep } from "../../base/clock.js";
import { throwIfAborted } from "../../base/errors.js";
import type { Code } from "../../coding/code.js";
import { range } from "../../coding/lists.js";
import type { SlotEntry } from "../../map/types.js";
import { isDoubtful, type Call } from "./calls.js";
import { FirstRound } from "./first-round.js";
import { gatherPages, isSound, shortageError, type PageSelection } from "./gather.js";
import { absentHeader, pageIdOf } from "../header.js";
import { WHOLE_PAGE, type Header } from "../messages.js";
import { Retries, type BlockRef, type Chosen, type Limits, type GroupContext, type Proposer } from "./proposer.js";
import { isDecided, newestAmongVoters, Round, type HolderRef } from "./round.js";
import { hasHeader, isReadQuorum } from "../rules.js";
import { settleBlock } from "./write.js";
import { SLOW_AFTER_MS, WRITER_WAITS_MS } from "../timings.js";

export interface ByteRange {
  offset: number;
  length: number;
}

export const WHOLE_BLOCK: ByteRange = { offset: 0, length: Infinity };
export const NOTHING: ByteRange = { offset: 0, length: 0 };

export interface ReadOptions<Selected extends ByteRange> {
  /** The bytes to return, given the header. They are cut to the block's length. Called again if the read starts again. */
  select(header: Header): Selected;
  /** What `select` is likely to say, so that the first round can bring the pages. A part needs the block's length. */
  expect?: { range: ByteRange; blockBytes?: number };
  /** Ask only the holders of the expected pages, and accept a stale answer. */
  light?: boolean;
}

export interface BlockRead<Selected extends ByteRange> {
  /** A tombstone for an absent block. */
  header: Header;
  /** What `select` returned for that header. */
  selected: Selected;
  chunks: Uint8Array[];
}

interface Found extends Chosen {
  round?: Round;
  /** The calls of that round that asked for a page. */
  pageCalls?: Call<HolderRef>[];
}

/** The block's chosen header. Its ballot is empty if the block is absent. */
export function readHeader(proposer: Proposer, ref: BlockRef, limits: Limits): Promise<Chosen> {
  return findChosen(proposer, ref, undefined, limits);
}

/** Finds the chosen header, then the selected bytes of the pages that it names. Usually one round brings both. */
export async function readBlock<Selected extends ByteRange>(
  proposer: Proposer,
  ref: BlockRef,
  options: ReadOptions<Selected>,
  limits: Limits,
): Promise<BlockRead<Selected>> {
  const retries = new Retries(proposer, limits);
  const { expect } = options;
  const hoped = expect && selectPages(proposer.place(ref).code, expect.blockBytes, expect.range);
  let lostAt: string | undefined;
  for (let light = options.light; ; light = false) {
    const found =
      (light && hoped && (await findLightly(proposer, ref, hoped, limits))) || (await findChosen(proposer, ref, hoped, limits));
    const { header, code } = found;
    const selected = options.select(header);
    const part = { offset: selected.offset, length: Math.min(selected.length, header.length - selected.offset) };
    if (part.length <= 0) {
      repairOnRead(proposer, ref, found, [], new Map());
      return { header, selected, chunks: [] };
    }
    const selection = selectPages(code, header.length, part);
    const isAsHoped = hoped?.span.offset === selection.span.offset && hoped.span.length === selection.span.length;
    const { inHand, lacking } = pagesInReplies(ref.name, found, isAsHoped ? hoped : undefined);
    const gathered = await gatherPages(proposer, found, ref.name, header, { ...selection, inHand, lacking }, limits);
    if ("pages" in gathered) {
      repairOnRead(proposer, ref, found, lacking, selection.span.length === 0 ? gathered.sources : new Map());
      return { header, selected, chunks: cut(gathered.pages, selection, code.pageBytes(header.length), part) };
    }
    // Pages also go missing when a newer header is chosen or they move, so a loss must be seen twice in one state.
    const state = `${header.signature}/${header.pageIds}/${found.view.epoch}/${found.view.formers.length}`;
    if (gathered.isLost && lostAt === state) throw shortageError(gathered);
    if (gathered.isLost && !light) {
      lostAt = state;
      await proposer.maps.refresh();
    }
    await retries.pause({ contention: false, reason: gathered.reason });
  }
}

/** The data pages that hold a range: a part of one, or several whole. */
export function selectPages(code: Code, blockBytes: number | undefined, { offset, length }: ByteRange): PageSelection {
  if (!blockBytes) return { slots: range(code.dataPages), span: WHOLE_PAGE };
  const pageBytes = code.pageBytes(blockBytes);
  const end = Math.min(offset + length, blockBytes);
  const first = Math.floor(offset / pageBytes);
  const slots = range(Math.ceil(end / pageBytes) - first).map((index) => first + index);
  const isPart = slots.length === 1 && end - offset < pageBytes;
  return { slots, span: isPart ? { offset: offset - first * pageBytes, length: end - offset } : WHOLE_PAGE };
}

function cut(
  pages: Uint8Array[],
  { slots, span }: PageSelection,
  pageBytes: number,
  { offset, length }: ByteRange,
): Uint8Array[] {
  return pages.map((page, at) => {
    const start = slots[at] * pageBytes + span.offset;
    return page.subarray(Math.max(0, offset - start), offset + length - start);
  });
}

/** Starts a round with the holders that can best supply the pages. */
function askForPages(
  proposer: Proposer,
  { code, view }: GroupContext,
  name: string,
  selection: PageSelection | undefined,
  limits: Limits,
): Round {
  const round = new FirstRound(proposer, view, name, limits);
  if (!selection) return round;
  const live = view.slots.filter(({ node }) => !isDoubtful(proposer, node));
  const among = (entries: SlotEntry[]): number[] | undefined =>
    code.sourcesFor(
      selection.slots,
      entries.map(({ slot }) => slot),
    );
  // Decoding costs less than a second round for a page that is yet to be rebuilt.
  const sources = (view.formers.length > 0 && among(live.filter(({ sources }) => sources.length === 0))) || among(live) || [];
  for (const slot of sources) round.ask(view.slots[slot], { read: { page: selection.span } });
  return round;
}

/** Reads a quorum, with the pages of `selection` if it can. If a write is half-done, waits briefly and then settles it (R3). */
async function findChosen(
  proposer: Proposer,
  ref: BlockRef,
  selection: PageSelection | undefined,
  limits: Limits,
): Promise<Found> {
  const retries = new Retries(proposer, limits);
  for (let waits = 0; ;) {
    throwIfAborted(limits.signal);
    const placement = proposer.place(ref);
    const { width } = placement.code;
    const round = askForPages(proposer, placement, ref.name, waits === 0 ? selection : undefined, limits);
    const pageCalls = [...round.all];
    const isClear = (): boolean => {
      const newest = newestAmongVoters(round.replies);
      return !newest.header || isDecided(width, newest, round.replies);
    };
    const hasQuorum = (): boolean => isReadQuorum(width, round.replies);
    const isWorthWaitingFor = (call: Call<HolderRef>): boolean => call.pending && !isDoubtful(proposer, call.target.node);
    await round.collect(limits, {
      needsMore: () => !hasQuorum(),
      sendMore() {
        if (!hasQuorum()) round.askEnough(placement.view.slots, { read: {} }, (replies) => isReadQuorum(width, replies));
        // If the quorum leaves it open, the other holders may show that the newest header is chosen.
        else if (!isClear()) round.askEnough(placement.view.slots, { read: {} }, () => false);
      },
      isDone: () => round.ageMs > SLOW_AFTER_MS || !(isClear() ? pageCalls : round.all).some(isWorthWaitingFor),
    });
    if (!hasQuorum()) {
      await retries.pause(round.retryReason("no quorum"));
    } else if (isClear()) {
      const { ballot, header } = newestAmongVoters(round.replies);
      return { ...placement, ballot, header: header ?? absentHeader(""), round, pageCalls };
    } else if (waits < WRITER_WAITS_MS.length) {
      await sleep(proposer.clock, WRITER_WAITS_MS[waits++]);
    } else {
      return settleBlock(proposer, ref, limits, "keep");
    }
  }
}

/** Undefined if the pages' holders do not agree on a chosen header. */
async function findLightly(
  proposer: Proposer,
  ref: BlockRef,
  selection: PageSelection,
  limits: Limits,
): Promise<Found | undefined> {
  const placement = proposer.place(ref);
  const round = askForPages(proposer, placement, ref.name, selection, limits);
  await round.until(limits, () => round.all.some((call) => call.pending && isDoubtful(proposer, call.target.node)));
  const { ballot, header } = newestAmongVoters(round.replies);
  const isAgreed = round.all.every(({ reply }) => reply?.voter && reply.state?.ballot === ballot);
  const isChosen = !header || round.replies.some((reply) => reply.state?.chosen);
  if (round.all.length === 0 || !isAgreed || !isChosen) return undefined;
  return { ...placement, ballot, header: header ?? absentHeader(""), round, pageCalls: round.all };
}

function pagesInReplies(
  name: string,
  found: Found,
  selection: PageSelection | undefined,
): { inHand: Map<number, Uint8Array>; lacking: HolderRef[] } {
  const { header, pageCalls = [] } = found;
  const inHand = new Map<number, Uint8Array>();
  const lacking: HolderRef[] = [];
  for (const { target, reply } of pageCalls) {
    const theirs = reply?.state?.header;
    if (!selection || !theirs || pageIdOf(theirs, target.slot) !== pageIdOf(header, target.slot)) continue;
    if (reply.page && isSound(name, header, target.slot, selection.span, reply.page)) inHand.set(target.slot, reply.page);
    else lacking.push(target);
  }
  return { inHand, lacking };
}

/** Hands the header, and the page if it can be made from those in hand, to each holder seen to be behind. Does not wait. */
function repairOnRead(
  proposer: Proposer,
  ref: BlockRef,
  found: Found,
  lacking: HolderRef[],
  inHand: ReadonlyMap<number, Uint8Array>,
): void {
  const { round, ballot, header, code } = found;
  for (const { target, reply } of round?.all ?? []) {
    const isBehind = reply?.state && reply.state.ballot < ballot && !hasHeader(reply.state.header, header);
    if (!isBehind && !lacking.includes(target)) continue;
    const { slot } = target;
    const canMake = inHand.size > 0 && code.sourcesFor([slot], [...inHand.keys()]);
    const [bytes] = canMake
      ? code.recover(
          range(code.width).map((other) => inHand.get(other)),
          [slot],
        )
      : [];
    // A copy, since a replica is the very buffer that the reader gets.
    const page = bytes && { id: pageIdOf(header, slot), checksum: header.checksums[slot], bytes: Buffer.from(bytes) };
    if (isBehind || page) new Round(proposer, found.view, ref.name).ask(target, { learn: { ballot, header, page } });
  }
}

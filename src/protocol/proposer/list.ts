import { inParallel } from "../../base/concurrency.js";
import { throwIfAborted } from "../../base/errors.js";
import { compareUtf8 } from "../../base/text.js";
import { groupViews, type GroupView } from "../../map/groups.js";
import { Calls } from "./calls.js";
import { nodeRequest, type BlockState, type Header, type Listing, type Reply, type Scan, type SlotRef } from "../messages.js";
import { Retries, type Limits, type Proposer } from "./proposer.js";
import { readHeader } from "./read.js";
import { isDecided, newestAmongVoters } from "./round.js";
import { isReadQuorum } from "../rules.js";
import { STALLED_AFTER_MS } from "../timings.js";

const READS_AT_ONCE = 32;
/** A listing carries no floors, so each is taken to be above every ballot. */
const UNKNOWN_FLOOR = "~";

export interface ListedBlock {
  name: string;
  group: number;
  header: Header;
}

/** Where a merge of listings ends: the lowest point at which one was cut short. Empty if none was. */
export function commonEnd(listings: readonly Listing[]): string {
  return (
    listings
      .map(({ next }) => next)
      .filter(Boolean)
      .sort(compareUtf8)[0] ?? ""
  );
}

export function isWithin(key: string, end: string): boolean {
  return end === "" || compareUtf8(key, end) <= 0;
}

/** A pool's live blocks in order of name. Each step gets its own limits, and brings about `scan.limit` of them. */
export async function* listBlocks(
  proposer: Proposer,
  pool: number,
  scan: Scan,
  limits: () => Limits,
): AsyncGenerator<ListedBlock[]> {
  for (let { after } = scan; ;) {
    const step = limits();
    const answers = await askAllNodes(proposer, pool, { ...scan, after }, step);
    after = commonEnd([...answers.values()].map(({ listing }) => listing));
    yield await merge(proposer, pool, answers, after, step);
    if (after === "") return;
  }
}

interface Answer {
  listing: Listing;
  views: GroupView[];
  moved: Set<number>;
  joining: Set<number>;
  states: Map<string, BlockState>;
}

/** What the holders of a group said, as if each had been asked about this one block. */
function repliesFor(view: GroupView, answers: Map<number, Answer>, name: string): Reply[] {
  return view.slots.flatMap(({ node }) => {
    const answer = answers.get(node);
    return answer && !answer.moved.has(view.group)
      ? { voter: !answer.joining.has(view.group), floor: UNKNOWN_FLOOR, state: answer.states.get(name) }
      : [];
  });
}

async function askAllNodes(proposer: Proposer, pool: number, scan: Scan, limits: Limits): Promise<Map<number, Answer>> {
  const retries = new Retries(proposer, limits);
  for (;;) {
    throwIfAborted(limits.signal);
    const entry = proposer.pool(pool);
    const views = groupViews(entry);
    const slotRefs = slotRefsByNode(views);
    const { length: width } = views[0].slots;
    const limit = Math.ceil((scan.limit * width) / slotRefs.size) + 2;
    const answers = new Map<number, Answer>();
    let short = views;
    const calls = new Calls(proposer);
    for (const [node, ofNode] of slotRefs) {
      const request = nodeRequest({ listNames: { ...scan, limit, slotRefs: ofNode } }, pool);
      calls.send({ node }, { ...request, level: views[0].level }, ({ reply }) => {
        if (!reply?.listing || short.length === 0) return;
        const { listing } = reply;
        const states = new Map(listing.entries.map(({ name, state }) => [name, state]));
        answers.set(node, {
          listing,
          views,
          states,
          moved: new Set(listing.movedGroups),
          joining: new Set(listing.joiningGroups),
        });
        if (answers.size * 2 > width) short = short.filter((view) => !isReadQuorum(width, repliesFor(view, answers, "")));
      });
    }
    await calls.until(limits, () => short.length === 0 || (!calls.isAwaitingLiveNode() && calls.ageMs > STALLED_AFTER_MS));
    if (short.length === 0) return answers;
    const reason = `no quorum in ${short.length} groups of pool ${entry.name}: ${calls.troubles() || "their holders are changing"}`;
    await retries.pause({ contention: false, reason });
  }
}

function slotRefsByNode(views: GroupView[]): Map<number, SlotRef[]> {
  const slotRefs = new Map<number, SlotRef[]>();
  for (const { group, epoch, slots } of views) {
    for (const { node, slot, tenure } of slots) {
      if (!slotRefs.has(node)) slotRefs.set(node, []);
      if (epoch > 0) slotRefs.get(node)?.push({ group, epoch, slot, tenure });
    }
  }
  return slotRefs;
}

async function merge(
  proposer: Proposer,
  pool: number,
  answers: Map<number, Answer>,
  end: string,
  limits: Limits,
): Promise<ListedBlock[]> {
  const viewOf = new Map<string, GroupView>();
  for (const { listing, views } of answers.values()) {
    for (const { name, group } of listing.entries) if (isWithin(name, end)) viewOf.set(name, views[group]);
  }
  const blocks: ListedBlock[] = [];
  const undecided: ListedBlock[] = [];
  for (const [name, view] of viewOf) {
    const replies = repliesFor(view, answers, name);
    const newest = newestAmongVoters(replies);
    if (!newest.header) continue;
    const block = { name, group: view.group, header: newest.header };
    blocks.push(block);
    if (!isDecided(view.slots.length, newest, replies)) undecided.push(block);
  }
  await inParallel(undecided, READS_AT_ONCE, async (block) => {
    block.header = (await readHeader(proposer, { pool, group: block.group, name: block.name }, limits)).header;
  });
  return blocks.filter(({ header }) => !header.tombstone).sort((a, b) => compareUtf8(a.name, b.name));
}

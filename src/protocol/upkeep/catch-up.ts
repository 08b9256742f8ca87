import { sleep } from "../../base/clock.js";
import { inParallel } from "../../base/concurrency.js";
import { hasCode } from "../../base/errors.js";
import type { Job } from "../../base/job.js";
import { replyQuorum } from "../../map/groups.js";
import { Calls } from "../calls.js";
import { POSITION_DIGITS } from "../header.js";
import { nodeRequest, type BlockEntry, type Listing, type Operation, type Reply } from "../messages.js";
import { askOne, repairSlot } from "../repair.js";
import { requestTo, type Place } from "../round.js";
import { areTwins, hasHeader } from "../rules.js";
import { liveSignature, rootOf } from "../tally.js";
import { settleBlock } from "../write.js";
import { postIn, stepLimits, type Keeper, type Post } from "./keeper.js";

/** A write in flight makes roots differ too; a difference counts if it outlasts this. */
const SECOND_LOOK_AFTER_MS = 200;
/** A branch this small is listed rather than searched. */
const LIST_BLOCKS_MAX = 24;
const GROUPS_AT_ONCE = 8;
const BLOCKS_AT_ONCE = 32;

/** The peers whose root for a group is not ours, with that root if they have one. */
type Differences = Map<string, Map<number, string | undefined>>;

/** Finds the headers that this node missed by comparing group version numbers. Pages follow through the repair list. */
export function catchUpJob(keeper: Keeper, onBehind: () => void): Job {
  return {
    name: "catch-up",
    idleMs: 3000,
    async step(stop) {
      if (!keeper.holder.isFit()) return "idle";
      const first = await compareRoots(keeper, stop);
      if (first.size === 0) return "idle";
      await sleep(keeper.proposer.clock, SECOND_LOOK_AFTER_MS, stop);
      const lasting = [...(await compareRoots(keeper, stop))].filter(([key]) => first.has(key));
      await inParallel(lasting, GROUPS_AT_ONCE, async ([key, peers]) => {
        const [pool, group] = key.split("/").map(Number);
        try {
          const searched = new Set<string | undefined>();
          for (const [node, root] of peers) {
            const post = postIn(keeper, pool, group);
            const peer = post?.view.slots.find((entry) => entry.node === node);
            if (!post || !peer || searched.has(root) || rootOf(post.group.branches).digest === root) continue;
            searched.add(root);
            await search(keeper, post, peer, "", stop);
          }
        } catch (err) {
          if (!hasCode(err, "UNAVAILABLE", "POOL_NOT_FOUND", "ABORTED")) throw err;
        }
        onBehind();
      });
      return "idle";
    },
  };
}

/** Leaves out the groups where W holders agree with us, since nothing chosen can then be missing here. */
async function compareRoots(keeper: Keeper, stop: AbortSignal): Promise<Differences> {
  const { holder, proposer } = keeper;
  const differences: Differences = new Map();
  const calls = new Calls(proposer);
  for (const { number: node, state } of holder.ledger.map().nodes) {
    if (node === holder.node || state !== "up") continue;
    const { digest } = holder.roots.sharedWith(node);
    calls.send({ node }, nodeRequest({ roots: { node: holder.node, digest } }));
  }
  await calls.until(stepLimits(keeper, stop), () => !calls.isAwaitingLiveNode());
  for (const { target, reply } of calls.all) {
    if (!reply?.comparison || reply.comparison.equal) continue;
    const byKey = (roots: { pool: number; group: number; root: string }[]): Map<string, string> =>
      new Map(roots.map(({ pool, group, root }) => [`${pool}/${group}`, root]));
    const ours = byKey(holder.roots.sharedWith(target.node).roots);
    const theirs = byKey(reply.comparison.roots);
    for (const key of new Set([...ours.keys(), ...theirs.keys()])) {
      if (ours.get(key) !== theirs.get(key))
        differences.set(key, (differences.get(key) ?? new Map()).set(target.node, theirs.get(key)));
    }
  }
  const answered = new Set(calls.all.filter(({ reply }) => reply).map(({ target }) => target.node));
  for (const [key, peers] of differences) {
    const [pool, group] = key.split("/").map(Number);
    const post = postIn(keeper, pool, group);
    const agreeing = post?.view.slots.filter(({ node, joining }) => answered.has(node) && !joining && !peers.has(node)) ?? [];
    if (!post?.group.voter || agreeing.length + 1 >= replyQuorum(post.view.slots.length)) differences.delete(key);
  }
  return differences;
}

async function search(keeper: Keeper, post: Post, peer: Place, prefix: string, stop: AbortSignal): Promise<void> {
  const ask = (place: Place, operation: Operation): Promise<Reply> =>
    askOne(keeper.proposer, post.view, place, "", operation, stepLimits(keeper, stop));
  const [ours, theirs] = await Promise.all([post.seat, peer].map((place) => ask(place, { tree: { prefix } })));
  for (const [index, branch] of (theirs.comparison?.branches ?? []).entries()) {
    const own = ours.comparison?.branches[index];
    if (own?.digest === branch.digest) continue;
    const below = prefix + index.toString(16);
    // When much of a branch is missing, a search would only add to the listing.
    const isSparse = branch.blocks > LIST_BLOCKS_MAX && Math.abs(branch.blocks - (own?.blocks ?? 0)) < 8;
    if (isSparse && below.length < POSITION_DIGITS) {
      await search(keeper, post, peer, below, stop);
      continue;
    }
    for (let after: string | undefined; after !== "";) {
      const listing = (await ask(peer, { listGroup: { prefix: below, after: after ?? "", mode: "" } })).listing as Listing;
      await inParallel(listing.entries, BLOCKS_AT_ONCE, (entry) => takeIfNewer(keeper, post, entry, stop));
      after = listing.next;
    }
  }
}

async function takeIfNewer(
  keeper: Keeper,
  { view, seat, group }: Post,
  { name, state }: BlockEntry,
  stop: AbortSignal,
): Promise<void> {
  const { holder, proposer } = keeper;
  const { record } = holder.ledger.open(group, name);
  const { ballot, header, chosen } = state;
  if (!header || ballot <= record.ballot || hasHeader(record.header, header)) return;
  if (!liveSignature(record) && !liveSignature(state)) return;
  // Taking one twin for the other could drop a page that only this holder has.
  if (areTwins(record.header, header)) {
    const ref = { pool: view.pool, group: view.group, name };
    return void (await settleBlock(proposer, ref, stepLimits(keeper, stop), "settle", [record, state]));
  }
  if (chosen && !(await holder.handle(requestTo(view, seat, name, { learn: { ballot, header } }))).refusal) return;
  await repairSlot(proposer, { pool: view.pool, group: view.group, name }, seat.slot, false, stepLimits(keeper, stop));
}

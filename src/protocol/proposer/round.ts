import { findView, type GroupView } from "../../map/groups.js";
import type { FormerHolder, SlotEntry } from "../../map/types.js";
import { higherBallot } from "../ballot.js";
import { unknownFieldsOf } from "../header.js";
import { Calls, isDoubtful, type Call } from "./calls.js";
import type { BlockState, Operation, Reply, Request } from "../messages.js";
import type { Environment, Limits, RetryReason } from "./proposer.js";
import { areTwins, isKnownChosen, mayBePurged } from "../rules.js";
import { HEDGE_AFTER_MS, LOOK_FOR_MAP_EVERY_MS, SLOW_AFTER_MS, STALLED_AFTER_MS } from "../timings.js";

/** A present or former holder of a slot. */
export type HolderRef = FormerHolder;

/** The usual fields come first and always, since requests of one shape are much quicker to encode. */
export function requestTo(
  view: GroupView,
  { slot, tenure }: HolderRef,
  name: string,
  operation: Operation & Pick<Request, "unhurried">,
): Request {
  const { prepare, accept, learn, read, unhurried } = operation;
  const request = {
    id: 0,
    pool: view.pool,
    group: view.group,
    epoch: view.epoch,
    slot,
    tenure,
    name,
    level: view.level,
    prepare,
    accept,
    learn,
    read,
    unhurried,
    timeLeftMs: 0,
  };
  return (prepare ?? accept ?? learn ?? read) ? request : Object.assign(request, operation);
}

/** The steps of `Round.collect`, which runs them in this order at once, after each answer and at each tick. Only `sendMore` sends. */
export interface Collection {
  /** The round lacks answers that it cannot do without. While it does, it ends if it stalls. */
  needsMore(): boolean;
  sendMore?(): void;
  /** Asked only when it needs no more: whether to stop waiting for answers that would merely help. Default: yes. */
  isDone?(): boolean;
}

/** Requests to the holders of one group, all in one epoch. */
export class Round extends Calls<HolderRef> {
  private nextLookMs = 0;

  constructor(
    env: Environment,
    readonly view: GroupView,
    readonly name: string,
  ) {
    super(env);
  }

  ask(holder: HolderRef, operation: Operation & Pick<Request, "unhurried">, onAnswer?: (call: Call<HolderRef>) => void): void {
    this.send(holder, requestTo(this.view, holder, this.name, operation), onAnswer);
  }

  callTo(slot: number): Call<HolderRef> | undefined {
    return this.all.find((call) => call.target.slot === slot);
  }

  /** Waits for answers. Also ends, without an error, when nothing is pending or at the limits, so the caller must check what came. */
  collect(limits: Limits, { needsMore, sendMore, isDone }: Collection): Promise<void> {
    return this.loop(limits, () => {
      const isShort = needsMore();
      sendMore?.();
      if (!isShort) return !isDone || isDone() ? "end" : "wait";
      if (this.wasRefused("epoch")) return "end";
      if (this.isAwaitingLiveNode()) return "wait";
      this.lookForNewMap();
      return this.isStalled() ? "end" : "wait";
    });
  }

  /** Collects the answer to each request that has been sent, unless the round stalls. */
  collectAll(limits: Limits): Promise<void> {
    return this.collect(limits, { needsMore: () => true });
  }

  /** Collects replies until they are enough, from as few of `candidates` as it can. */
  askUntilEnough(
    limits: Limits,
    candidates: readonly SlotEntry[],
    operation: Operation,
    isEnough: (replies: Reply[]) => boolean,
  ): Promise<void> {
    return this.collect(limits, {
      needsMore: () => !isEnough(this.replies),
      sendMore: () => this.askEnough(candidates, operation, isEnough),
    });
  }

  /** Asks more of `candidates`, likeliest first, until the answers in and to be expected would be enough. */
  askEnough(candidates: readonly SlotEntry[], operation: Operation, isEnough: (replies: Reply[]) => boolean): void {
    const isSlow = this.ageMs > SLOW_AFTER_MS;
    const hopedFor = (slot: number): Reply => ({ voter: !this.view.slots[slot].joining });
    const expected = [...this.replies];
    for (const { pending, target } of this.all) {
      if (pending && !isSlow && !isDoubtful(this.env, target.node, HEDGE_AFTER_MS)) expected.push(hopedFor(target.slot));
    }
    if (isEnough(expected)) return;
    const rank = (entry: SlotEntry): number => (isDoubtful(this.env, entry.node) ? 2 : entry.joining ? 1 : 0);
    for (const entry of candidates.filter(({ slot }) => !this.callTo(slot)).sort((a, b) => rank(a) - rank(b))) {
      this.ask(entry, operation);
      if (rank(entry) < 2) expected.push(hopedFor(entry.slot));
      if (isEnough(expected)) return;
    }
  }

  private lookForNewMap(): void {
    if (this.ageMs < this.nextLookMs) return;
    this.nextLookMs = this.ageMs + LOOK_FOR_MAP_EVERY_MS;
    void this.env.maps.refresh();
  }

  /** For when only silent nodes are left: they have had their time, or the group has changed. */
  private isStalled(): boolean {
    const { pool, group, epoch } = this.view;
    const isRetryFutile = this.env.network.endsEveryCall && this.all.every((call) => call.pending || call.reply);
    return (this.ageMs > STALLED_AFTER_MS && !isRetryFutile) || findView(this.env.maps.current(), pool, group)?.epoch !== epoch;
  }

  retryReason(lack: string): RetryReason {
    const pool = this.env.maps.current().pools.find(({ id }) => id === this.view.pool);
    const joining = this.replies.filter((reply) => reply.voter === false && reply.state).length;
    const causes = [this.troubles(), joining > 0 ? `${joining} of its holders are still joining` : ""].filter(Boolean);
    const reason = `${lack} in group ${this.view.group} of pool ${pool?.name}: ${causes.join("; ") || "its holders lack the pages"}`;
    const isShed = this.wasShed() && !this.wasRefused("epoch");
    return { contention: this.wasRefused("ballot") || this.wasRefused("base"), isShed, reason };
  }
}

const NOTHING: BlockState = { promise: "", ballot: "", chosen: false };

/** The state with the highest accepted ballot among the voters. Of its copies, one that has not lost its unknown fields. */
export function newestAmongVoters(replies: readonly Reply[]): BlockState {
  let newest = NOTHING;
  for (const { voter, state } of replies) {
    if (!voter || !state || state.ballot < newest.ballot) continue;
    if (state.ballot > newest.ballot || unknownBytes(state) > unknownBytes(newest)) newest = state;
  }
  return newest;
}

function unknownBytes({ header }: BlockState): number {
  return header ? unknownFieldsOf(header).length : 0;
}

/** Whether a quorum's newest header was the block's at some time during their round. */
export function isDecided(width: number, newest: BlockState, replies: readonly Reply[]): boolean {
  if (replies.some(({ state }) => areTwins(newest.header, state?.header))) return false;
  return isKnownChosen(width, newest, replies) && !mayBePurged(width, newest, replies);
}

export function highestFloor(replies: readonly Reply[]): string {
  return replies.reduce((floor, reply) => higherBallot(floor, reply.floor ?? ""), "");
}

import { findView, type GroupView } from "../../map/groups.js";
import type { FormerHolder, SlotEntry } from "../../map/types.js";
import { higherBallot } from "../ballot.js";
import { Calls, HEDGE_AFTER_MS, isDoubtful, type Call } from "./calls.js";
import type { BlockState, Operation, Reply, Request } from "../messages.js";
import type { RetryReason, Environment } from "./proposer.js";
import { areTwins, isKnownChosen, mayBePurged } from "../rules.js";

/** A node that is alive but this slow is hedged against too. */
export const SLOW_AFTER_MS = 1000;
/** How long a round that lacks its quorum waits for silent nodes before it starts again. */
const STALLED_AFTER_MS = 2000;
const LOOK_FOR_MAP_EVERY_MS = 1000;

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
    prepare,
    accept,
    learn,
    read,
    unhurried,
  };
  return (prepare ?? accept ?? learn ?? read) ? request : Object.assign(request, operation);
}

/** Requests to the holders of one group, all in one epoch. */
export class Round extends Calls<HolderRef> {
  private nextLookMs = 0;

  constructor(
    env: Environment,
    readonly view: GroupView,
    private readonly name: string,
  ) {
    super(env);
  }

  ask(place: HolderRef, operation: Operation & Pick<Request, "unhurried">, onAnswer?: (call: Call<HolderRef>) => void): void {
    this.send(place, requestTo(this.view, place, this.name, operation), onAnswer);
  }

  callTo(slot: number): Call<HolderRef> | undefined {
    return this.all.find((call) => call.target.slot === slot);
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

  /** Waiting longer is pointless: the group has changed, or only silent nodes are left. */
  isStalled(): boolean {
    if (this.wasRefused("epoch")) return true;
    if (this.isAwaitingLiveNode()) return false;
    if (this.ageMs >= this.nextLookMs) {
      this.nextLookMs = this.ageMs + LOOK_FOR_MAP_EVERY_MS;
      void this.env.maps.refresh();
    }
    const { pool, group, epoch } = this.view;
    const isRetryFutile = this.env.network.endsEveryCall && this.all.every((call) => call.pending || call.reply);
    return (this.ageMs > STALLED_AFTER_MS && !isRetryFutile) || findView(this.env.maps.current(), pool, group)?.epoch !== epoch;
  }

  retryReason(lack: string): RetryReason {
    const pool = this.env.maps.current().pools.find(({ id }) => id === this.view.pool);
    const joining = this.replies.filter((reply) => reply.voter === false && reply.state).length;
    const causes = [this.troubles(), joining > 0 ? `${joining} of its holders are still joining` : ""].filter(Boolean);
    const reason = `${lack} in group ${this.view.group} of pool ${pool?.name}: ${causes.join("; ") || "its holders lack the pages"}`;
    return { contention: this.wasRefused("ballot") || this.wasRefused("base"), reason };
  }
}

const NOTHING: BlockState = { promise: "", ballot: "", chosen: false };

/** The state with the highest accepted ballot among the voters. */
export function newestAmongVoters(replies: readonly Reply[]): BlockState {
  let newest = NOTHING;
  for (const { voter, state } of replies) if (voter && state && state.ballot > newest.ballot) newest = state;
  return newest;
}

/** Whether a quorum's newest header was the block's at some time during their round. */
export function isDecided(width: number, newest: BlockState, replies: readonly Reply[]): boolean {
  if (replies.some(({ state }) => areTwins(newest.header, state?.header))) return false;
  return isKnownChosen(width, newest, replies) && !mayBePurged(width, newest, replies);
}

export function highestFloor(replies: readonly Reply[]): string {
  return replies.reduce((floor, reply) => higherBallot(floor, reply.floor ?? ""), "");
}

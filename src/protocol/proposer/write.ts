// Changes a block by Paxos. Each attempt prepares a ballot, decides on the newest header, and has the result accepted.

import { sleep } from "../../base/clock.js";
import { hasCode, messageOf, StrewnError, throwIfAborted } from "../../base/errors.js";
import { randomId } from "../../base/text.js";
import { absentHeader, digestOf, editedHeader, nextHeader, PAGE_ID_LENGTH, WRITE_ID_LENGTH } from "../header.js";
import type { BlockState, Edit, Header, Operation, PageOffer } from "../messages.js";
import { attemptId, hasHeader, isQuorum, isReadQuorum, mustSettleBeforeFailing } from "../rules.js";
import { SLOW_AFTER_MS, WRITER_WAITS_MS } from "../timings.js";
import { acceptHeader, jumpPast, type Prepared } from "./accept.js";
import { FirstRound } from "./first-round.js";
import { placeOrRefuse, type Guard } from "./guard.js";
import { InDoubtAccepts, type Outcome } from "./in-doubt-accepts.js";
import { hasPageQuorum, PageDelivery } from "./page-delivery.js";
import type { Decision, Plan, Planner } from "./plan.js";
import {
  Retries,
  type BlockRef,
  type Chosen,
  type GroupContext,
  type Limits,
  type Proposer,
  type RetryReason,
} from "./proposer.js";
import { highestFloor, isDecided, newestAmongVoters, type Round } from "./round.js";
import { reconcile, twinsOf } from "./twins.js";

/** A write's outcome, and the chosen header that shows it: the write's own, or a later one that builds on it. */
interface Result extends Outcome {
  chosen: Chosen;
}

/** Changes a block once, atomically, and resolves when that is durable. Fails with `OUTCOME_UNKNOWN` if it may have taken effect. */
export function writeBlock(proposer: Proposer, ref: BlockRef, plan: Plan | Planner, limits: Limits): Promise<Outcome> {
  const key = `${ref.pool}/${ref.name}`;
  return proposer.turns.run(key, async () => {
    const write = new Write(proposer, ref, limits, true, []);
    // A condition that failed is likely to fail again. A read shows that without staging a page or upsetting the block's writer.
    const isPolled = proposer.polled.delete(key) && typeof plan !== "function";
    const outcome = (isPolled && (await write.resolveByReads(plan))) || (await write.run(plan));
    if (!outcome.applied) proposer.polled.add(key);
    return outcome;
  });
}

/**
 * Has the block's newest header chosen, unchanged. With "keep", one that is found to be chosen already will do, and is not
 * proposed again. `twins` are states that the caller has seen; they are reconciled even if their holders do not answer in time.
 */
export async function settleBlock(
  proposer: Proposer,
  ref: BlockRef,
  limits: Limits,
  kind: "settle" | "keep" = "settle",
  twins: BlockState[] = [],
): Promise<Chosen> {
  const { chosen } = await new Write(proposer, ref, limits, false, twins).run({ decide: () => ({ kind }) });
  return chosen;
}

/** One write, and what each of its attempts must know of those before. */
class Write {
  private readonly id: string;
  private readonly inDoubt: InDoubtAccepts;
  private readonly delivery: PageDelivery;
  private lackedPages = false;
  private lastBallot = "";

  constructor(
    private readonly proposer: Proposer,
    private readonly ref: BlockRef,
    private readonly limits: Limits,
    /** A sealed pool holds back changes, but its reads still need settles. */
    private readonly isChange: boolean,
    private knownTwins: BlockState[],
  ) {
    this.id = randomId(proposer.random, WRITE_ID_LENGTH);
    this.inDoubt = new InDoubtAccepts(this.id);
    this.delivery = new PageDelivery(proposer, ref.name, limits, () => this.inDoubt.isAny);
  }

  async run(plan: Plan | Planner): Promise<Result> {
    const retries = new Retries(this.proposer, this.limits);
    try {
      throwIfAborted(this.limits.signal);
      for (;;) {
        const result = await this.attempt(typeof plan === "function" ? await plan(this.lackedPages) : plan);
        if ("applied" in result) {
          if (typeof plan !== "function") this.delivery.recycle(plan.offers);
          return result;
        }
        const fixedPlan = typeof plan === "function" ? undefined : plan;
        // A write in doubt must look again before its place in the log has passed.
        const early = result.contention && this.inDoubt.isAny && (await this.resolveByReads(fixedPlan));
        if (early) return early;
        await retries.pause(result, this.inDoubt.isAny);
        const seen = result.contention && (await this.resolveByRead(fixedPlan));
        if (typeof seen === "object") return seen;
      }
    } catch (cause) {
      // Nothing that was written to a deleted pool can show.
      if (!this.inDoubt.isAny || hasCode(cause, "POOL_NOT_FOUND")) throw cause;
      throw new StrewnError("OUTCOME_UNKNOWN", `the write may or may not have happened: ${messageOf(cause)}`, { cause });
    }
  }

  /** As `resolveByRead`, and gives a writer that is under way a moment to finish. */
  async resolveByReads(plan: Plan | undefined): Promise<Result | undefined> {
    const { clock } = this.proposer;
    for (let waits = 0; ; waits++) {
      const seen = await this.resolveByRead(plan);
      if (seen !== "rival") return seen;
      if (waits === WRITER_WAITS_MS.length || clock.elapsed() + WRITER_WAITS_MS[waits] >= this.limits.deadline) return undefined;
      await sleep(clock, WRITER_WAITS_MS[waits]);
    }
  }

  private async attempt(plan: Plan): Promise<Result | RetryReason> {
    let placement = this.proposer.place(this.ref);
    const guard = this.guardOf(plan);
    if (guard?.(placement.pool)) placement = await placeOrRefuse(this.proposer, this.ref, guard);
    if (this.isChange && placement.pool.sealed)
      return { contention: false, reason: `pool ${placement.pool.name} is being deleted` };

    // Prepare, with the pages.
    const { width } = placement.code;
    const ballot = (this.lastBallot = this.proposer.ballots.next(placement.view.epoch));
    const isPromised = (round: Round): boolean => isQuorum(width, round.replies);
    // `exact` says that an edit which follows names its base by digest. Clients of release 0.1 do not.
    const prepareWith = (page: PageOffer | undefined): Operation => ({ prepare: { ballot, page, exact: true } });
    const round = await this.delivery.stage(placement, plan.offers, prepareWith, isPromised);
    // Only edits leave twins at one ballot, and any holder may be the one to show them. A round with pages has waited already.
    // A header has one page id for all slots until an edit gives each its own.
    const isEdited = round.replies.some(({ state }) => (state?.header?.pageIds.length ?? 0) > PAGE_ID_LENGTH);
    if (isEdited && !plan.offers && isPromised(round))
      await round.until(
        this.limits,
        () => round.wasRefused("ballot") || !round.isAwaitingLiveNode() || round.ageMs > SLOW_AFTER_MS,
      );
    const overheard = this.resolveByRefusals(placement, round);
    if (overheard) return overheard;
    if (plan.offers && isCrowded(round) && !(isPromised(round) && hasPageQuorum(placement, round))) {
      await settleBlock(this.proposer, this.ref, this.limits);
      return { ...round.retryReason("the block has too many staged pages"), contention: true };
    }
    if (!isPromised(round) || round.wasRefused("ballot")) return round.retryReason("no quorum");
    const prepared = { placement, ballot, round };

    // Find the header to build on. An earlier attempt may be part of it already.
    const newest = newestAmongVoters(round.replies);
    const twins = twinsOf(newest, [...round.replies, ...this.knownTwins.map((state) => ({ state }))]);
    if (twins.length > 0) return this.settleTwins(prepared, [newest, ...twins]);
    const base = newest.header ?? absentHeader(highestFloor(round.replies));
    const isChosen = !newest.header || isDecided(width, newest, round.replies);
    const report = (outcome: Outcome): Result => resultOf(outcome, { ...placement, ballot: newest.ballot, header: base });
    const settle = (outcome: Outcome): Promise<Result | RetryReason> => this.accept(prepared, base, outcome);
    const earlier = this.inDoubt.appliedIn(base);
    if (earlier) return isChosen ? report(earlier) : settle(earlier);
    if (this.inDoubt.arePassedBy(base)) throw new Error("later writes have passed it by");

    // Decide, and propose the change if enough of its pages are stored.
    const decision = plan.decide(base);
    if (decision.kind === "replan") return { contention: true, reason: "other writers keep changing the block" };
    const kept = { applied: false, before: base, header: base };
    if (decision.kind === "settle") return settle(kept);
    if (decision.kind === "keep") return !isChosen || mustSettleBeforeFailing(this.inDoubt.isAny) ? settle(kept) : report(kept);
    if (plan.offers) this.delivery.throwIfFull(round);
    if (plan.offers && !hasPageQuorum(placement, round)) {
      this.lackedPages = true;
      return round.retryReason(`fewer than ${placement.pool.pageQuorum} pages could be stored`);
    }
    // A holder that lacks its page can use no Δ, and its own repair never catches up with a block that keeps changing.
    if (decision.kind === "edit" && !this.lackedPages && round.replies.some(({ stored }) => stored === false)) {
      this.lackedPages = true;
      return round.retryReason("a holder lacks its page");
    }
    throwIfAborted(this.limits.signal);
    if (this.proposer.clock.elapsed() >= this.limits.deadline) return round.retryReason("time ran out");
    return this.propose(prepared, base, decision);
  }

  /** A write that may have happened cannot be refused any more. */
  private guardOf(plan: Plan | undefined): Guard | undefined {
    return this.inDoubt.isAny ? undefined : plan?.guard;
  }

  /** Makes the new header and sends its accept. From here on the write is in doubt until a chosen header shows its fate. */
  private propose(
    prepared: Prepared,
    base: Header,
    decision: Extract<Decision, { kind: "write" | "edit" }>,
  ): Promise<Result | RetryReason> {
    const { name } = this.ref;
    const { ballot, round } = prepared;
    const writeId = attemptId(this.id, ballot);
    let header: Header;
    let editFor: ((slot: number) => Edit | undefined) | undefined;
    if (decision.kind === "edit") {
      const edit = { ...decision.edit, base: base.signature, baseDigest: digestOf(base), writeId };
      header = editedHeader(base, edit, name, ballot);
      editFor = (slot) => (hasHeader(round.callTo(slot)?.reply?.state?.header, base) ? edit : undefined);
    } else {
      header = nextHeader(base, decision.content, { name, writeId, ballot }, decision.keepVersion);
    }
    const outcome = { applied: true, before: base, header };
    this.inDoubt.add(ballot, outcome);
    return this.accept(prepared, header, outcome, editFor);
  }

  /** Ends the write with `outcome` if the header is chosen. */
  private async accept(
    prepared: Prepared,
    header: Header,
    outcome: Outcome,
    editFor?: (slot: number) => Edit | undefined,
  ): Promise<Result | RetryReason> {
    const chosen = await acceptHeader(this.proposer, prepared, header, this.limits.deadline, editFor);
    return "reason" in chosen ? chosen : resultOf(outcome, chosen);
  }

  /** Has one header chosen in place of the twins. The write must then try again, since its plan may rest on the twin that went. */
  private async settleTwins(prepared: Prepared, states: BlockState[]): Promise<RetryReason> {
    const header = await reconcile(this.proposer, prepared.placement, this.ref.name, prepared.ballot, states, this.limits);
    if ("reason" in header) return header;
    const chosen = await acceptHeader(this.proposer, prepared, header, this.limits.deadline);
    if ("reason" in chosen) return chosen;
    this.knownTwins = [];
    return { contention: true, reason: "the block's holders had different headers" };
  }

  /**
   * Ends the write if a read shows that it has won, or has nothing left to do. That is so for most losers of a race, and a
   * read does not upset the next writer as a prepare would. "rival" means that another writer may be about to decide it.
   */
  private async resolveByRead(plan: Plan | undefined): Promise<Result | "rival" | undefined> {
    const placement = this.proposer.place(this.ref);
    if (this.isChange && placement.pool.sealed) return undefined;
    if (this.guardOf(plan)?.(placement.pool)) return undefined;
    const { width } = placement.code;
    const round = new FirstRound(this.proposer, placement.view, this.ref.name, this.limits);
    round.isUnderWay = this.inDoubt.isAny;
    await round.askUntilEnough(this.limits, placement.view.slots, { read: {} }, (replies) => isReadQuorum(width, replies));
    for (const { state, floor } of round.replies) jumpPast(this.proposer, state?.promise, floor);
    const newest = newestAmongVoters(round.replies);
    const { ballot, header } = newest;
    if (!header || !isReadQuorum(width, round.replies)) return undefined;
    const undecided = round.replies.some(({ state }) => state && state.promise > this.lastBallot) ? "rival" : undefined;
    if (!isDecided(width, newest, round.replies)) return undecided;
    const chosen = { ...placement, ballot, header };
    const won = this.inDoubt.resolve(ballot, header);
    if (won) return resultOf(won, chosen);
    if (this.inDoubt.isAny) return undecided;
    if (plan?.decide(header).kind !== "keep") return undefined;
    return { applied: false, before: header, header, chosen };
  }

  /** A refusal shows the holder's promise, which the next ballot must pass, and its header, in which the write may have won. */
  private resolveByRefusals(placement: GroupContext, round: Round): Result | undefined {
    for (const { refusal } of round.all) {
      if (!refusal?.state) continue;
      const { promise, ballot, header, chosen } = refusal.state;
      jumpPast(this.proposer, promise, refusal.floor);
      if (!header || !chosen) continue;
      const won = this.inDoubt.resolve(ballot, header);
      if (won) return resultOf(won, { ...placement, ballot, header });
    }
    return undefined;
  }
}

/** Writes whose condition failed have left as many pages as a holder keeps. A newly chosen header drops them (R8). */
function isCrowded(round: Round): boolean {
  return round.all.some(({ refusal }) => refusal?.refusal === "busy" && !refusal.shed);
}

function resultOf({ applied, before, header }: Outcome, chosen: Chosen): Result {
  return { applied, before, header, chosen };
}

import { hasCode, messageOf, StrewnError, throwIfAborted } from "../../base/errors.js";
import { randomId } from "../../base/text.js";
import { replyQuorum, type GroupView } from "../../map/groups.js";
import { higherBallot } from "../ballot.js";
import { HEDGE_AFTER_MS, type Call } from "./calls.js";
import { Delivery, hasPageQuorum } from "./page-delivery.js";
import { InDoubtAccepts, type Outcome } from "./in-doubt-accepts.js";
import { absentHeader, digestOf, editedHeader, nextHeader, PAGE_ID_LENGTH, WRITE_ID_LENGTH, type Content } from "../header.js";
import type { BlockState, Edit, Header, Operation, PageOffer } from "../messages.js";
import { Retries, type BlockRef, type Limits, type GroupContext, type Proposer, type RetryReason } from "./proposer.js";
import { highestFloor, isDecided, newestAmongVoters, Round, SLOW_AFTER_MS, type HolderRef } from "./round.js";
import { attemptId, hasHeader, isQuorum, isReadQuorum, mustSettleBeforeFailing } from "../rules.js";
import { reconcile, twinsOf } from "./twins.js";

/** How much longer than its prepare an accept may take before it goes to the other holders too. */
const ACCEPT_PATIENCE_MS_MIN = 20;

export type Decision =
  | { kind: "write"; content: Content; keepVersion?: boolean }
  | { kind: "edit"; edit: Omit<Edit, "base" | "baseDigest" | "writeId"> }
  /** Leave the block as it is: a condition failed, or there is nothing to do. */
  | { kind: "keep" }
  /** Propose the newest header unchanged. */
  | { kind: "settle" }
  /** The pages offered were made for another base. */
  | { kind: "replan" };

export interface Plan {
  /** One for each slot. */
  offers?: PageOffer[];
  /** Called in each attempt with the newest header, which is a tombstone for an absent block. */
  decide(base: Header): Decision;
}

/** Makes a plan for each attempt. `lackedPages` says that an earlier one could not store enough of them. */
export type Planner = (lackedPages: boolean) => Promise<Plan>;

/** A header known to be chosen, and the view in which we learnt so. It may be passed on only in that view. */
export interface Chosen extends GroupContext {
  ballot: string;
  header: Header;
}

/** Changes a block once, atomically. Fails with `OUTCOME_UNKNOWN` if it may have taken effect. */
export function writeBlock(proposer: Proposer, ref: BlockRef, plan: Plan | Planner, limits: Limits): Promise<Outcome> {
  return proposer.turns.run(`${ref.pool}/${ref.name}`, () => new Write(proposer, ref, limits, true).run(plan));
}

/** With "keep", a header that someone else gets chosen meanwhile will do. `twins` count even if their holders are slow. */
export async function settleBlock(
  proposer: Proposer,
  ref: BlockRef,
  limits: Limits,
  kind: "settle" | "keep" = "settle",
  twins: BlockState[] = [],
): Promise<Chosen> {
  const write = new Write(proposer, ref, limits);
  write.knownTwins = twins;
  await write.run({ decide: () => ({ kind }) });
  return write.chosen as Chosen;
}

/** Writes a block under a name that no one else writes, in one round. */
export async function createBlock(
  proposer: Proposer,
  ref: BlockRef,
  content: Content,
  offers: PageOffer[] | undefined,
  limits: Limits,
): Promise<void> {
  await new Write(proposer, ref, limits).create(content, offers);
}

class Write {
  chosen: Chosen | undefined;
  knownTwins: BlockState[] = [];
  private readonly id: string;
  private readonly inDoubt: InDoubtAccepts;
  private readonly delivery: Delivery;
  private lackedPages = false;

  constructor(
    private readonly proposer: Proposer,
    private readonly ref: BlockRef,
    private readonly limits: Limits,
    /** A sealed pool holds back changes, but its reads still need settles. */
    private readonly isChange = false,
  ) {
    this.id = randomId(proposer.random, WRITE_ID_LENGTH);
    this.inDoubt = new InDoubtAccepts(this.id);
    this.delivery = new Delivery(proposer, ref.name, limits);
  }

  async run(plan: Plan | Planner): Promise<Outcome> {
    const retries = new Retries(this.proposer, this.limits);
    try {
      throwIfAborted(this.limits.signal);
      for (;;) {
        const result = await this.attempt(typeof plan === "function" ? await plan(this.lackedPages) : plan);
        if ("applied" in result) {
          if (typeof plan !== "function") this.delivery.recycle(plan.offers);
          return result;
        }
        // A write in doubt must look again before its place in the log has passed.
        await retries.pause(result, this.inDoubt.isAny);
        const seen = result.contention && (await this.look(typeof plan === "function" ? undefined : plan));
        if (seen) return seen;
      }
    } catch (cause) {
      // Nothing that was written to a deleted pool can show.
      if (!this.inDoubt.isAny || hasCode(cause, "POOL_NOT_FOUND")) throw cause;
      throw new StrewnError("OUTCOME_UNKNOWN", `the write may or may not have happened: ${messageOf(cause)}`, { cause });
    }
  }

  async create(content: Content, offers: PageOffer[] | undefined): Promise<void> {
    const retries = new Retries(this.proposer, this.limits);
    for (;;) {
      throwIfAborted(this.limits.signal);
      const placement = this.proposer.place(this.ref);
      const ballot = this.proposer.ballots.next(placement.view.epoch);
      const header = nextHeader(absentHeader(""), content, { name: this.ref.name, writeId: attemptId(this.id, ballot), ballot });
      const isAccepted = (round: Round): boolean => round.replies.length >= replyQuorum(placement.code.width);
      const round = await this.delivery.stage(placement, offers, (page) => ({ accept: { ballot, header, page } }), isAccepted);
      this.heedRefusals(round);
      if (offers) this.delivery.throwIfFull(round);
      if (isAccepted(round) && !round.wasRefused("ballot") && (!offers || hasPageQuorum(placement, round))) {
        for (const call of round.all) this.tell(round.view, call, ballot, header);
        return this.delivery.recycle(offers);
      }
      await retries.pause(round.retryReason("too few holders stored the block"));
    }
  }

  private async attempt(plan: Plan): Promise<Outcome | RetryReason> {
    const placement = this.proposer.place(this.ref);
    if (this.isChange && placement.pool.sealed)
      return { contention: false, reason: `pool ${placement.pool.name} is being deleted` };
    const { width } = placement.code;
    const ballot = this.proposer.ballots.next(placement.view.epoch);
    const isPromised = (round: Round): boolean => isQuorum(width, round.replies);
    const prepareWith = (page: PageOffer | undefined): Operation => ({ prepare: { ballot, page, exact: true } });
    const round = await this.delivery.stage(placement, plan.offers, prepareWith, isPromised);
    // Only edits leave twins at one ballot, and any holder may be the one to show them. A round with pages has waited already.
    const isEdited = round.replies.some(({ state }) => (state?.header?.pageIds.length ?? 0) > PAGE_ID_LENGTH);
    if (isEdited && !plan.offers && isPromised(round))
      await round.until(
        this.limits,
        () => round.wasRefused("ballot") || !round.isAwaitingLiveNode() || round.ageMs > SLOW_AFTER_MS,
      );
    const overheard = this.heedRefusals(round);
    if (overheard) return overheard;
    if (!isPromised(round) || round.wasRefused("ballot")) return round.retryReason("no quorum");

    const newest = newestAmongVoters(round.replies);
    const twins = twinsOf(newest, [...round.replies, ...this.knownTwins.map((state) => ({ state }))]);
    if (twins.length > 0) return this.settleTwins(placement, round, ballot, [newest, ...twins]);
    const base = newest.header ?? absentHeader(highestFloor(round.replies));
    const isChosen = !newest.header || isDecided(width, newest, round.replies);
    const settle = async (outcome: Outcome): Promise<Outcome | RetryReason> =>
      (await this.accept(placement, round, ballot, base)) ?? outcome;
    const earlier = this.inDoubt.appliedIn(base);
    if (earlier) return isChosen ? earlier : settle(earlier);
    if (this.inDoubt.arePassedBy(base)) throw new Error("later writes have passed it by");

    const decision = plan.decide(base);
    if (decision.kind === "replan") return { contention: true, reason: "other writers keep changing the block" };
    const kept = { applied: false, before: base, header: base };
    if (decision.kind === "settle") return settle(kept);
    if (decision.kind === "keep") {
      if (!isChosen || mustSettleBeforeFailing(this.inDoubt.isAny)) return settle(kept);
      this.chosen = { ...placement, ballot: newest.ballot, header: base };
      return kept;
    }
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
    return this.propose(placement, round, ballot, base, decision);
  }

  /** Never ends the write, whose plan may rest on the twin that goes. */
  private async settleTwins(
    placement: GroupContext,
    prepared: Round,
    ballot: string,
    states: BlockState[],
  ): Promise<RetryReason> {
    const header = await reconcile(this.proposer, placement, this.ref.name, ballot, states, this.limits);
    const retryReason = "reason" in header ? header : await this.accept(placement, prepared, ballot, header);
    if (!retryReason) this.knownTwins = [];
    return retryReason ?? { contention: true, reason: "the block's holders had different headers" };
  }

  /** Most losers of a race have nothing left to do, and a read shows that without upsetting the next writer as a prepare would. */
  private async look(plan: Plan | undefined): Promise<Outcome | undefined> {
    const placement = this.proposer.place(this.ref);
    if (this.isChange && placement.pool.sealed) return undefined;
    const { width } = placement.code;
    const round = new Round(this.proposer, placement.view, this.ref.name);
    await round.until(this.limits, () => {
      round.askEnough(placement.view.slots, { read: {} }, (replies) => isReadQuorum(width, replies));
      return isReadQuorum(width, round.replies) || round.isStalled();
    });
    for (const { state, floor } of round.replies) this.jumpPast(state?.promise, floor);
    const newest = newestAmongVoters(round.replies);
    const { ballot, header } = newest;
    if (!header || !isReadQuorum(width, round.replies) || !isDecided(width, newest, round.replies)) return undefined;
    const won = this.inDoubt.resolve(ballot, header);
    if (won || this.inDoubt.isAny || plan?.decide(header).kind !== "keep") return won;
    this.chosen = { ...placement, ballot, header };
    return { applied: false, before: header, header };
  }

  private async propose(
    placement: GroupContext,
    prepared: Round,
    ballot: string,
    base: Header,
    decision: Extract<Decision, { kind: "write" | "edit" }>,
  ): Promise<Outcome | RetryReason> {
    const { name } = this.ref;
    const writeId = attemptId(this.id, ballot);
    let header: Header;
    let editFor: ((slot: number) => Edit | undefined) | undefined;
    if (decision.kind === "edit") {
      const edit = { ...decision.edit, base: base.signature, baseDigest: digestOf(base), writeId };
      header = editedHeader(base, edit, name, ballot);
      editFor = (slot) => (hasHeader(prepared.callTo(slot)?.reply?.state?.header, base) ? edit : undefined);
    } else {
      header = nextHeader(base, decision.content, { name, writeId, ballot }, decision.keepVersion);
    }
    const outcome = { applied: true, before: base, header };
    this.inDoubt.add(ballot, outcome);
    return (await this.accept(placement, prepared, ballot, header, editFor)) ?? outcome;
  }

  private async accept(
    placement: GroupContext,
    prepared: Round,
    ballot: string,
    header: Header,
    editFor?: (slot: number) => Edit | undefined,
  ): Promise<RetryReason | undefined> {
    const round = new Round(this.proposer, placement.view, this.ref.name);
    const needed = replyQuorum(placement.code.width);
    const patienceMs = Math.min(HEDGE_AFTER_MS, ACCEPT_PATIENCE_MS_MIN + prepared.ageMs);
    let isChosen = false;
    const tellLate = (call: Call<HolderRef>): void => void (isChosen && this.tell(round.view, call, ballot, header));
    const ask = (holder: HolderRef): void => {
      const edit = editFor?.(holder.slot);
      round.ask(holder, { accept: edit ? { ballot, edit } : { ballot, header } }, tellLate);
    };
    // W holders are enough, and the rest need only learn. The first slots are the ones that a read asks. An edit is smaller than that learn.
    const likeliest = prepared.all.filter((call) => call.reply).slice(0, needed);
    let spare = editFor ? [] : placement.view.slots.filter(({ slot }) => !likeliest.some(({ target }) => target.slot === slot));
    for (const holder of placement.view.slots) if (!spare.includes(holder)) ask(holder);
    // An abort must not turn a write that is about to succeed into one whose outcome is unknown.
    await round.until({ deadline: this.limits.deadline }, () => {
      const possible = (): number => round.all.filter((call) => call.pending || call.reply).length;
      if (round.replies.length >= needed) return true;
      if (possible() < needed || round.ageMs > patienceMs) {
        spare.forEach(ask);
        spare = [];
      }
      return possible() < needed || round.isStalled();
    });
    if (round.replies.length < needed) {
      for (const { refusal } of round.all) if (refusal) this.jumpPast(refusal.state?.promise, refusal.floor);
      return round.retryReason("no quorum");
    }
    isChosen = true;
    this.chosen = { ...placement, ballot, header };
    for (const call of round.all) if (!call.pending) this.tell(round.view, call, ballot, header);
    for (const target of spare) this.tell(round.view, { target, pending: false }, ballot, header);
    return undefined;
  }

  private tell(view: GroupView, { target, reply, failure }: Call<HolderRef>, ballot: string, header: Header): void {
    if (failure) return;
    const learn = { ballot, header: reply ? undefined : header };
    new Round(this.proposer, view, this.ref.name).ask(target, { learn, unhurried: true });
  }

  private jumpPast(promise = "", floor = ""): void {
    this.proposer.ballots.jumpPast(higherBallot(promise, floor));
  }

  /** A refusal shows the holder's promise and header. */
  private heedRefusals(round: Round): Outcome | undefined {
    for (const { refusal } of round.all) {
      if (!refusal?.state) continue;
      const { promise, ballot, header, chosen } = refusal.state;
      this.jumpPast(promise, refusal.floor);
      const won = header && chosen ? this.inDoubt.resolve(ballot, header) : undefined;
      if (won) return won;
    }
    return undefined;
  }
}

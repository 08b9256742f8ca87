import { throwIfAborted } from "../../base/errors.js";
import { randomId } from "../../base/text.js";
import { replyQuorum } from "../../map/groups.js";
import { absentHeader, nextHeader, WRITE_ID_LENGTH, type Content } from "../header.js";
import type { PageOffer } from "../messages.js";
import { attemptId } from "../rules.js";
import { jumpPastRefusals, sendLearn } from "./accept.js";
import { placeOrRefuse, type Guard } from "./guard.js";
import { hasPageQuorum, PageDelivery } from "./page-delivery.js";
import { Retries, type BlockRef, type Limits, type Proposer } from "./proposer.js";
import type { Round } from "./round.js";

/** Writes a block under a name that no one else writes, in one round: an accept with the pages. A failure may leave the block. */
export async function createBlock(
  proposer: Proposer,
  ref: BlockRef,
  content: Content,
  offers: PageOffer[] | undefined,
  limits: Limits,
  guard?: Guard,
): Promise<void> {
  const id = randomId(proposer.random, WRITE_ID_LENGTH);
  const delivery = new PageDelivery(proposer, ref.name, limits);
  const retries = new Retries(proposer, limits);
  for (;;) {
    throwIfAborted(limits.signal);
    let placement = proposer.place(ref);
    if (guard?.(placement.pool)) placement = await placeOrRefuse(proposer, ref, guard);
    const ballot = proposer.ballots.next(placement.view.epoch);
    const header = nextHeader(absentHeader(""), content, { name: ref.name, writeId: attemptId(id, ballot), ballot });
    const isAccepted = (round: Round): boolean => round.replies.length >= replyQuorum(placement.code.width);
    const round = await delivery.stage(placement, offers, (page) => ({ accept: { ballot, header, page } }), isAccepted);
    jumpPastRefusals(proposer, round);
    if (offers) delivery.throwIfFull(round);
    if (isAccepted(round) && !round.wasRefused("ballot") && (!offers || hasPageQuorum(placement, round))) {
      for (const call of round.all) sendLearn(proposer, round, call, ballot, header);
      return delivery.recycle(offers);
    }
    await retries.pause(round.retryReason("too few holders stored the block"));
  }
}

// The second half of a write: the accept that chooses a header, and the learn that tells its holders so.

import { replyQuorum } from "../../map/groups.js";
import { isSick } from "../../map/sickness.js";
import { higherBallot } from "../ballot.js";
import type { Edit, Header } from "../messages.js";
import { ACCEPT_PATIENCE_MS_MIN, HEDGE_AFTER_MS } from "../timings.js";
import type { Call } from "./calls.js";
import type { Chosen, GroupContext, Proposer, RetryReason } from "./proposer.js";
import { Round, type HolderRef } from "./round.js";

/** A ballot that a quorum has promised, and the round in which they did. */
export interface Prepared {
  placement: GroupContext;
  ballot: string;
  round: Round;
}

/**
 * Has W holders accept the header, which chooses it. Each answers only once it has the header on disk. After a `RetryReason`
 * the header may have been chosen all the same. `editFor` gives the edit to send in its place, to a holder that has the base.
 *
 * It takes no signal, since an abort must not turn a write that is about to succeed into one whose outcome is unknown.
 */
export async function acceptHeader(
  proposer: Proposer,
  { placement, ballot, round: prepare }: Prepared,
  header: Header,
  deadline: number,
  editFor?: (slot: number) => Edit | undefined,
): Promise<Chosen | RetryReason> {
  const { view, code } = placement;
  const round = new Round(proposer, view, prepare.name);
  const needed = replyQuorum(code.width);
  const patienceMs = Math.min(HEDGE_AFTER_MS, ACCEPT_PATIENCE_MS_MIN + prepare.ageMs);
  let isChosen = false;
  const tellLate = (call: Call<HolderRef>): void => void (isChosen && sendLearn(proposer, round, call, ballot, header));
  const ask = (holder: HolderRef): void => {
    const edit = editFor?.(holder.slot);
    round.ask(holder, { accept: edit ? { ballot, edit } : { ballot, header } }, tellLate);
  };
  // Ask W holders, healthy ones and low slots first, since reads ask those. The rest get the header with the learn.
  // An edit is smaller than that header, so it goes to all N at once.
  const { nodes } = proposer.maps.current();
  const rank = ({ target }: Call<HolderRef>): number => Number(isSick(nodes[target.node]));
  const likeliest = prepare.all
    .filter((call) => call.reply)
    .sort((a, b) => rank(a) - rank(b))
    .slice(0, needed);
  const spare = editFor ? [] : view.slots.filter(({ slot }) => !likeliest.some(({ target }) => target.slot === slot));
  for (const holder of view.slots) if (!spare.includes(holder)) ask(holder);
  const possible = (): number => round.all.filter((call) => call.pending || call.reply).length;
  await round.collect(
    { deadline },
    {
      needsMore: () => round.replies.length < needed && possible() + spare.length >= needed,
      sendMore() {
        if (round.replies.length < needed && (possible() < needed || round.ageMs > patienceMs)) spare.splice(0).forEach(ask);
      },
    },
  );
  if (round.replies.length < needed) {
    jumpPastRefusals(proposer, round);
    return round.retryReason("no quorum");
  }
  isChosen = true;
  for (const call of round.all) if (!call.pending) sendLearn(proposer, round, call, ballot, header);
  for (const target of spare) sendLearn(proposer, round, { target, pending: false }, ballot, header);
  return { ...placement, ballot, header };
}

/** Tells a holder that a round of accepts chose its ballot, with the header unless that holder accepted it. Does not wait. */
export function sendLearn(proposer: Proposer, accepts: Round, call: Call<HolderRef>, ballot: string, header: Header): void {
  if (call.failure) return;
  const learn = { ballot, header: call.reply ? undefined : header };
  new Round(proposer, accepts.view, accepts.name).ask(call.target, { learn, unhurried: true });
}

/** Raises the proposer's next ballot above a holder's promise and floor. */
export function jumpPast(proposer: Proposer, promise = "", floor = ""): void {
  proposer.ballots.jumpPast(higherBallot(promise, floor));
}

export function jumpPastRefusals(proposer: Proposer, round: Round): void {
  for (const { refusal } of round.all) if (refusal) jumpPast(proposer, refusal.state?.promise, refusal.floor);
}

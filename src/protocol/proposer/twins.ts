// Twins are headers with one signature that name different pages. A client of the first release makes them when it retries a
// write, and that release's holders apply the next edit to both, after which they may differ even at one ballot.
// Twins stand for the same bytes, so Paxos may go on with either. Only the pages that exist decide which.

import { pageIdOf } from "../header.js";
import type { BlockState, Header, Reply } from "../messages.js";
import type { Limits, GroupContext, Proposer, RetryReason } from "./proposer.js";
import { Round } from "./round.js";
import { areTwins } from "../rules.js";

/** The states among these whose header is a twin of the newest. */
export function twinsOf(newest: BlockState, others: readonly Pick<Reply, "state">[]): BlockState[] {
  return others.flatMap(({ state }) => (state && areTwins(newest.header, state.header) ? state : []));
}

/**
 * The header to propose in place of the first of `states`, which is the newest; the others are its twins. For each slot it
 * names a page that the holder has, if any twin does. A quorum must have promised `ballot`.
 */
export async function reconcile(
  proposer: Proposer,
  { code, view }: GroupContext,
  name: string,
  ballot: string,
  states: BlockState[],
  limits: Limits,
): Promise<Header | RetryReason> {
  const distinct = states
    .toSorted((a, b) => Number(b.ballot === states[0].ballot) - Number(a.ballot === states[0].ballot))
    .filter((state, at, all) => all.findIndex(({ header }) => header?.pageIds === state.header?.pageIds) === at);
  const probe = async (state: BlockState): Promise<Probed> => {
    const header = state.header as Header;
    const round = new Round(proposer, view, name);
    for (const holder of view.slots) {
      // Asked for in a prepare, a page takes our ballot, so that no late news of the other twin can drop it (R8).
      const page = { id: pageIdOf(header, holder.slot), checksum: header.checksums[holder.slot] };
      round.ask(holder, { prepare: { ballot, page, exact: true } });
    }
    await round.until(limits, () => !round.isAwaitingLiveNode());
    const slots = round.all.filter(({ reply }) => reply?.stored || reply?.suspect).map(({ target }) => target.slot);
    return { header, round, slots, isNewest: state.ballot === states[0].ballot };
  };
  const twins = await Promise.all(distinct.map(probe));
  // A holder that is silent may have dropped the pages of an older twin, so those only fill gaps.
  const [best, ...rivals] = twins.filter(({ isNewest }) => isNewest).sort((a, b) => b.slots.length - a.slots.length);
  const sources = view.slots.map(({ slot }) =>
    [best, ...twins].find(({ header, slots }) => slots.includes(slot) && header.checksums[slot] === best.header.checksums[slot]),
  );
  const unanswered = twins.find(({ round }) => round.replies.length < code.width);
  const sound = sources.flatMap((source, slot) => (source?.round.callTo(slot)?.reply?.stored ? slot : []));
  if (unanswered && rivals.length > 0 && !code.canDecode(sound))
    return unanswered.round.retryReason("too few holders to tell which of two headers has its pages");
  if (sources.every((source) => !source || source === best)) return best.header;
  return { ...best.header, pageIds: sources.map((source, slot) => pageIdOf((source ?? best).header, slot)).join("") };
}

interface Probed {
  header: Header;
  round: Round;
  /** Those whose holder has the page that this header names. A suspect one counts, since it may read well again. */
  slots: number[];
  isNewest: boolean;
}

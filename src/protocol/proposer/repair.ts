import { StrewnError } from "../../base/errors.js";
import type { GroupView } from "../../map/groups.js";
import { gatherPages, shortageError } from "./gather.js";
import { pageIdOf } from "../header.js";
import { WHOLE_PAGE, type Operation, type Reply } from "../messages.js";
import { Retries, type BlockRef, type Limits, type Proposer, type Environment } from "./proposer.js";
import { readHeader } from "./read.js";
import { Round, type HolderRef } from "./round.js";
import { mayPurge } from "../rules.js";
import { settleBlock } from "./write.js";

/** One request to one holder. Throws unless it did as asked. */
export async function askOne(
  env: Environment,
  view: GroupView,
  holder: HolderRef,
  name: string,
  operation: Operation,
  limits: Limits,
): Promise<Reply> {
  const round = new Round(env, view, name);
  round.ask(holder, operation);
  await round.collectAll(limits);
  if (round.replies.length > 0) return round.replies[0];
  if (round.wasRefused("epoch")) void env.maps.refresh();
  throw new StrewnError("UNAVAILABLE", round.retryReason("a request failed").reason);
}

/** Gives one slot's holder the chosen header and, if asked, its page. */
export async function repairSlot(
  proposer: Proposer,
  ref: BlockRef,
  slot: number,
  withPage: boolean,
  limits: Limits,
): Promise<void> {
  const retries = new Retries(proposer, limits);
  for (let chosen = await readHeader(proposer, ref, limits); chosen.ballot !== "";) {
    const { view, ballot, header } = chosen;
    const holder = view.slots[slot];
    const selection = { slots: [slot], span: WHOLE_PAGE, lacking: [holder] };
    const gathered =
      withPage && header.length > 0 ? await gatherPages(proposer, chosen, ref.name, header, selection, limits) : undefined;
    if (gathered && "reason" in gathered) throw shortageError(gathered);
    const page = gathered && { id: pageIdOf(header, slot), checksum: header.checksums[slot], bytes: gathered.pages[0] };
    const round = new Round(proposer, view, ref.name);
    round.ask(holder, { learn: { ballot, header, page } });
    await round.collectAll(limits);
    if (round.replies[0]?.full) throw new StrewnError("NO_SPACE", "the page's holder has no space left");
    if (round.replies.length > 0) return;
    await retries.pause(round.retryReason("a repair failed"));
    // Refused by the holder's floor, the header needs a newer ballot.
    proposer.ballots.jumpPast(round.all[0].refusal?.floor ?? "");
    chosen = await (round.wasRefused("ballot") ? settleBlock : readHeader)(proposer, ref, limits);
  }
}

/** Removes a chosen tombstone from all holders if R7 allows it, and otherwise passes it to those that lack it. */
export async function purgeTombstone(proposer: Proposer, ref: BlockRef, ballot: string, limits: Limits): Promise<void> {
  const { view } = proposer.place(ref);
  const askAll = async (operation: Operation): Promise<Round> => {
    const round = new Round(proposer, view, ref.name);
    for (const holder of view.slots) round.ask(holder, operation);
    await round.collectAll(limits);
    return round;
  };
  const round = await askAll({ read: {} });
  if (mayPurge(view.slots.length, ballot, round.replies)) await askAll({ purge: { ballot } });
  else if (round.replies.length === view.slots.length) {
    for (const { state } of round.replies) proposer.ballots.jumpPast(state?.promise ?? "");
    await settleBlock(proposer, ref, limits);
  }
}

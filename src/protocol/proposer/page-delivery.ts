import { StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { isPageQuorum } from "../../map/quorums.js";
import { bearsOneMoreLoss, isSick } from "../../map/sickness.js";
import type { Operations, PageOffer } from "../messages.js";
import type { Limits, GroupContext, Proposer } from "./proposer.js";
import { FirstRound } from "./first-round.js";
import type { Round } from "./round.js";
import { STRAGGLER_WAIT_MS_MAX } from "../timings.js";

/** Takes one write's pages to their holders, through all of its attempts. */
export class PageDelivery {
  /** The pages that each node has, so that a retry need not send them again. */
  private readonly delivered = new Set<string>();
  /** Requests with a page that have had no answer, and so may still be on their way. */
  private unanswered = 0;

  constructor(
    private readonly proposer: Proposer,
    private readonly name: string,
    private readonly limits: Limits,
    private readonly isInDoubt = (): boolean => false,
  ) {}

  /** The round that carries the pages. Past its quorum it waits for each holder that still shows signs of life, unless that one is sick. */
  async stage(
    placement: GroupContext,
    offers: PageOffer[] | undefined,
    operationWith: (page: PageOffer | undefined) => Partial<Pick<Operations, "prepare" | "accept">>,
    hasQuorum: (round: Round) => boolean,
  ): Promise<Round> {
    const round = new FirstRound(this.proposer, placement.view, this.name, this.limits);
    round.isUnderWay = this.isInDoubt();
    let wasDropped = false;
    for (const holder of placement.view.slots) {
      const offer = offers?.[holder.slot];
      const delivery = offer ? `${holder.node}/${holder.slot}/${offer.id}` : "";
      const page = offer && this.delivered.has(delivery) ? { id: offer.id, checksum: offer.checksum } : offer;
      if (offer) this.unanswered++;
      round.ask(holder, operationWith(page), ({ reply }) => {
        if (offer && reply) this.unanswered--;
        if (reply?.stored) this.delivered.add(delivery);
        else if (reply && this.delivered.delete(delivery)) wasDropped = true;
      });
    }
    const stragglerWaitMs = Math.min(STRAGGLER_WAIT_MS_MAX, (this.limits.deadline - round.startedAt) / 2);
    await round.collect(this.limits, {
      needsMore: () =>
        !round.wasRefused("ballot") && (!hasQuorum(round) || (Boolean(offers) && !hasPageQuorum(placement, round))),
      isDone: () =>
        round.wasRefused("ballot") ||
        !offers ||
        !round.isAwaitingLiveNode() ||
        round.ageMs > stragglerWaitMs ||
        this.canSpareSick(placement, round),
    });
    // A rival's header was chosen between our attempts and took our pages with it: send them again.
    return wasDropped && !round.wasRefused("ballot") ? this.stage(placement, offers, operationWith, hasQuorum) : round;
  }

  /** Only sick holders have yet to answer, and the pages that are stored bear one more loss without theirs. */
  private canSpareSick({ code, view }: GroupContext, round: Round): boolean {
    const map = this.proposer.maps.current();
    if (round.all.some(({ pending, target }) => pending && !isSick(map.nodes[target.node]))) return false;
    return bearsOneMoreLoss(map, code, view, storedSlots(round));
  }

  /** Gives back the pages' buffers once the write has ended. If one may still be on its way, all are left to the garbage collector. */
  recycle(offers: PageOffer[] | undefined): void {
    if (this.unanswered > 0) return;
    for (const { lease } of new Set(offers)) lease?.release();
  }

  /** Going on without a full holder would quietly leave every new block short of a page. */
  throwIfFull(round: Round): void {
    const { nodes } = this.proposer.maps.current();
    const full = round.all.filter((call) => call.reply?.full).map((call) => quote(nodes[call.target.node].name));
    if (full.length > 0) throw new StrewnError("NO_SPACE", `no space left on ${full.join(", ")}; delete data or add a node`);
  }
}

function storedSlots(round: Round): number[] {
  return round.all.filter((call) => call.reply?.stored).map((call) => call.target.slot);
}

export function hasPageQuorum({ pool, code }: GroupContext, round: Round): boolean {
  return isPageQuorum(code, pool.pageQuorum, storedSlots(round));
}

import { StrewnError } from "../../base/errors.js";
import { range } from "../../coding/lists.js";
import { isDoubtful } from "./calls.js";
import { pageChecksum, pageIdOf } from "../header.js";
import type { Header, Span } from "../messages.js";
import type { Limits, GroupContext, Proposer } from "./proposer.js";
import { Round, type HolderRef } from "./round.js";
import { HEDGE_AFTER_MS, REBUILD_HEDGE_AFTER_MS } from "../timings.js";

export interface PageSelection {
  slots: number[];
  /** The same part of each page. */
  span: Span;
}

export interface GatherOptions extends PageSelection {
  /** Verified pages that need not be fetched, by slot. */
  inHand?: ReadonlyMap<number, Uint8Array>;
  /** Holders known to lack their page. */
  lacking?: HolderRef[];
  /** Slots to read first, and never. */
  prefer?: number[];
  avoid?: number[];
  rebuild?: boolean;
}

export interface Gathered {
  /** One for each selected slot. A page that was not decoded is the very buffer that `sources` has. */
  pages: Uint8Array[];
  /** All that were in hand or have been fetched, by slot. */
  sources: ReadonlyMap<number, Uint8Array>;
}

/** The pages could not be had. They are lost if no node that is in the cluster has them. */
export interface Shortage {
  isLost: boolean;
  reason: string;
}

export function isSound(name: string, header: Header, slot: number, span: Span, page: Uint8Array): boolean {
  return span.length > 0 ? page.length === span.length : pageChecksum(name, page) === header.checksums[slot];
}

export function shortageError({ isLost, reason }: Shortage): StrewnError {
  return new StrewnError(isLost ? "DATA_LOST" : "UNAVAILABLE", reason);
}

/** The selected pages of a chosen header, fetched by name from present and former holders, or decoded from others. */
export function gatherPages(
  proposer: Proposer,
  placement: GroupContext,
  name: string,
  header: Header,
  options: GatherOptions,
  limits: Limits,
): Promise<Gathered | Shortage> {
  return new Gathering(proposer, placement, name, header, options, limits).run();
}

class Gathering {
  private readonly sources: Map<number, Uint8Array>;

  constructor(
    private readonly proposer: Proposer,
    private readonly placement: GroupContext,
    private readonly name: string,
    private readonly header: Header,
    private readonly options: GatherOptions,
    private readonly limits: Limits,
  ) {
    this.sources = new Map(options.inHand);
  }

  async run(): Promise<Gathered | Shortage> {
    const { avoid = [] } = this.options;
    const first = await this.decodeWithout(avoid);
    if (first) return first;
    // Each source matches its checksum and the result does not, so one was encoded wrongly.
    for (const suspect of [...this.sources.keys()].reverse()) {
      const gathered = await this.decodeWithout([...avoid, suspect]);
      if (gathered && "pages" in gathered) return gathered;
    }
    const { view, pool } = this.placement;
    return { isLost: true, reason: `the pages in group ${view.group} of pool ${pool.name} disagree` };
  }

  /** Undefined if a decoded page fails its checksum. */
  private async decodeWithout(excluded: number[]): Promise<Gathered | Shortage | undefined> {
    const { name, header, sources } = this;
    const { code } = this.placement;
    const { slots, span, avoid = [] } = this.options;
    const used = await this.fetchEnough(excluded);
    if (!Array.isArray(used)) return used;
    const present = range(code.width).map((slot) => (used.includes(slot) ? sources.get(slot) : undefined));
    const absent = slots.filter((slot) => !present[slot]);
    const decoded = absent.length > 0 ? code.recover(present, absent) : [];
    const isRight = decoded.every((page, at) => avoid.includes(absent[at]) || isSound(name, header, absent[at], span, page));
    return isRight ? { pages: slots.map((slot) => present[slot] ?? decoded[absent.indexOf(slot)]), sources } : undefined;
  }

  /** Fetches until the sources determine the selected pages. Resolves to the slots to decode them from. */
  private async fetchEnough(excluded: number[]): Promise<number[] | Shortage> {
    const { proposer, name, header, sources } = this;
    const { code, view } = this.placement;
    const { slots, span, lacking = [], prefer = [], rebuild = false } = this.options;
    const usable = (): number[] => [...sources.keys()].filter((slot) => !excluded.includes(slot));
    const enough = (): number[] | undefined => code.sourcesFor(slots, usable());
    const already = enough();
    if (already) return already;

    const round = new Round(proposer, view, name);
    const isSame = (a: HolderRef, b: HolderRef): boolean => a.slot === b.slot && a.node === b.node;
    let untried = [...view.slots, ...[...view.formers].reverse()].filter(
      (holder) => !excluded.includes(holder.slot) && !lacking.some((other) => isSame(holder, other)),
    );
    const order = [...new Set([...prefer, ...range(code.width)])].filter((slot) => !excluded.includes(slot));
    const isPromising = (holder: HolderRef): boolean =>
      !isDoubtful(proposer, holder.node, rebuild ? REBUILD_HEDGE_AFTER_MS : HEDGE_AFTER_MS);
    const expectedSlots = (): number[] => {
      const coming = round.all.filter((call) => call.pending && isPromising(call.target)).map((call) => call.target.slot);
      return [...new Set([...usable(), ...coming])];
    };
    // The fewest promising holders that would do, or else all that are left.
    const holdersToAsk = (): HolderRef[] => {
      const expected = expectedSlots();
      if (code.sourcesFor(slots, expected)) return [];
      const next = (slot: number): HolderRef | undefined => untried.find((holder) => holder.slot === slot && isPromising(holder));
      const wanted = code.sourcesFor(slots, [...new Set([...expected, ...order.filter(next)])]);
      if (!wanted) return untried.filter(({ slot }) => !sources.has(slot));
      return wanted.filter((slot) => !expected.includes(slot)).flatMap((slot) => next(slot) ?? []);
    };
    const fetch = (holder: HolderRef): void => {
      untried = untried.filter((other) => !isSame(holder, other));
      round.ask(holder, { fetch: { pageId: pageIdOf(header, holder.slot), span, rebuild } }, ({ reply }) => {
        if (reply?.page && isSound(name, header, holder.slot, span, reply.page)) sources.set(holder.slot, reply.page);
      });
    };
    await round.collect(this.limits, {
      needsMore: () => !code.sourcesFor(slots, expectedSlots()),
      sendMore: () => holdersToAsk().forEach(fetch),
      isDone: () => enough() !== undefined,
    });
    const used = enough();
    if (used) return used;
    const { nodes } = proposer.maps.current();
    const mayHaveIt = [...untried, ...round.all.filter((call) => !call.reply).map((call) => call.target)];
    const isLost = mayHaveIt.every(({ slot, node }) => sources.has(slot) || nodes[node].state === "out");
    return { isLost, reason: round.retryReason(`only ${sources.size} of the ${code.dataPages} pages needed are left`).reason };
  }
}

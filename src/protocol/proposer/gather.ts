import { StrewnError } from "../../base/errors.js";
import { range } from "../../coding/lists.js";
import { isDoubtful, HEDGE_AFTER_MS } from "./calls.js";
import { pageChecksum, pageIdOf } from "../header.js";
import type { Header, Span } from "../messages.js";
import type { Limits, GroupContext, Proposer } from "./proposer.js";
import { Round, type HolderRef } from "./round.js";

/** A rebuild is in no hurry to hedge: that would upset its even spread of reads. */
const REBUILD_HEDGE_AFTER_MS = 2000;

export interface PageSelection {
  slots: number[];
  /** The same part of each page. */
  span: Span;
}

export interface GatherOptions extends PageSelection {
  /** Pages in hand, by slot. Those fetched are added. */
  have?: Map<number, Uint8Array>;
  /** Holders known to lack their page. */
  lacking?: HolderRef[];
  /** Slots to read first, and never. */
  prefer?: number[];
  avoid?: number[];
  rebuild?: boolean;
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
export async function gatherPages(
  proposer: Proposer,
  placement: GroupContext,
  name: string,
  header: Header,
  options: GatherOptions,
  limits: Limits,
): Promise<Uint8Array[] | Shortage> {
  const { code } = placement;
  const { slots, span, have = new Map<number, Uint8Array>(), avoid = [] } = options;
  const decodeWithout = async (left: number[]): Promise<Uint8Array[] | Shortage | undefined> => {
    const sources = await fetchEnough(proposer, placement, name, header, { ...options, have, avoid: left }, limits);
    if (!Array.isArray(sources)) return sources;
    const present = range(code.width).map((slot) => (sources.includes(slot) ? have.get(slot) : undefined));
    const absent = slots.filter((slot) => !present[slot]);
    const decoded = absent.length > 0 ? code.recover(present, absent) : [];
    const isRight = decoded.every((page, at) => avoid.includes(absent[at]) || isSound(name, header, absent[at], span, page));
    return isRight ? slots.map((slot) => present[slot] ?? decoded[absent.indexOf(slot)]) : undefined;
  };
  const first = await decodeWithout(avoid);
  if (first) return first;
  // Each source matches its checksum and the result does not, so one was encoded wrongly.
  for (const suspect of [...have.keys()].reverse()) {
    const pages = await decodeWithout([...avoid, suspect]);
    if (Array.isArray(pages)) return pages;
  }
  return { isLost: true, reason: `the pages in group ${placement.view.group} of pool ${placement.pool.name} disagree` };
}

async function fetchEnough(
  proposer: Proposer,
  { code, view }: GroupContext,
  name: string,
  header: Header,
  options: GatherOptions & { have: Map<number, Uint8Array>; avoid: number[] },
  limits: Limits,
): Promise<number[] | Shortage> {
  const { slots, span, have, avoid, lacking = [], prefer = [], rebuild = false } = options;
  const inHand = (): number[] => [...have.keys()].filter((slot) => !avoid.includes(slot));
  const enough = (): number[] | undefined => code.sourcesFor(slots, inHand());
  const already = enough();
  if (already) return already;

  const round = new Round(proposer, view, name);
  const isSame = (a: HolderRef, b: HolderRef): boolean => a.slot === b.slot && a.node === b.node;
  let untried = [...view.slots, ...[...view.formers].reverse()].filter(
    (place) => !avoid.includes(place.slot) && !lacking.some((other) => isSame(place, other)),
  );
  const order = [...new Set([...prefer, ...range(code.width)])].filter((slot) => !avoid.includes(slot));
  const isPromising = (place: HolderRef): boolean =>
    !isDoubtful(proposer, place.node, rebuild ? REBUILD_HEDGE_AFTER_MS : HEDGE_AFTER_MS);
  const fetch = (place: HolderRef): void => {
    untried = untried.filter((other) => !isSame(place, other));
    round.ask(place, { fetch: { pageId: pageIdOf(header, place.slot), span, rebuild } }, ({ reply }) => {
      if (reply?.page && isSound(name, header, place.slot, span, reply.page)) have.set(place.slot, reply.page);
    });
  };
  await round.until(limits, () => {
    if (enough()) return true;
    const coming = round.all.filter((call) => call.pending && isPromising(call.target)).map((call) => call.target.slot);
    const expected = [...new Set([...inHand(), ...coming])];
    if (code.sourcesFor(slots, expected)) return false;
    const next = (slot: number): HolderRef | undefined => untried.find((place) => place.slot === slot && isPromising(place));
    const sources = code.sourcesFor(slots, [...new Set([...expected, ...order.filter(next)])]);
    const toAsk = sources
      ? sources.filter((slot) => !expected.includes(slot)).map(next)
      : untried.filter(({ slot }) => !have.has(slot));
    for (const place of toAsk) if (place) fetch(place);
    return round.isStalled();
  });
  const sources = enough();
  if (sources) return sources;
  const { nodes } = proposer.maps.current();
  const mayHaveIt = [...untried, ...round.all.filter((call) => !call.reply).map((call) => call.target)];
  const isLost = mayHaveIt.every(({ slot, node }) => have.has(slot) || nodes[node].state === "out");
  return { isLost, reason: round.retryReason(`only ${have.size} of the ${code.dataPages} pages needed are left`).reason };
}

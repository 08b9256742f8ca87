import type { BadPage, ScrubReport } from "../../base/admin-types.js";
import { joinChunks } from "../../base/bytes.js";
import { StrewnError, throwIfAborted } from "../../base/errors.js";
import type { Code } from "../../coding/code.js";
import { range } from "../../coding/lists.js";
import { gatherPages, shortageError } from "./gather.js";
import { encodePages } from "../header.js";
import { WHOLE_PAGE, type Header, type PageCheck, type ScrubResult } from "../messages.js";
import type { BlockRef, Limits, GroupContext, Proposer } from "./proposer.js";
import { readHeader } from "./read.js";
import { repairSlot } from "./repair.js";
import { Round } from "./round.js";
import { findDisagreements } from "./scrub-headers.js";
import type { Decision } from "./plan.js";
import { settleBlock, writeBlock } from "./write.js";

/** What one request may ask a holder to read. */
const STEP_BYTES_MAX = 128 << 20;
const STEP_BLOCKS_MAX = 2048;
const STEP_TIMEOUT_MS = 120_000;
const REPAIR_TIMEOUT_MS = 15_000;
export const BAD_PAGES_REPORTED_MAX = 1000;

type Signatures = (Uint8Array | undefined)[];
type Repair = (proposer: Proposer, ref: BlockRef, slot: number, limits: Limits) => Promise<void>;

const rebuildPage: Repair = (proposer, ref, slot, limits) => repairSlot(proposer, ref, slot, true, limits);

/**
 * Has each holder read its pages and send one sum of their signatures, which must form a word of the code.
 * Only where they do not is each block looked at. `size` is what one holder reports, and sets the size of a step.
 */
export async function scrubGroup(
  proposer: Proposer,
  group: Omit<BlockRef, "name">,
  size: { blocks: number; bytes: number },
  signal?: AbortSignal,
): Promise<ScrubReport> {
  const { code } = proposer.place(group);
  const steps = Math.max(size.blocks / STEP_BLOCKS_MAX, code.pageBytes(size.bytes) / STEP_BYTES_MAX, 1);
  const digits = Math.min(4, Math.ceil(Math.log2(steps) / 4));
  const report: ScrubReport = { checkedBytes: 0, incompleteGroups: 0, badPages: [] };
  for (const step of range(16 ** digits)) {
    throwIfAborted(signal);
    await scrubStep(proposer, proposer.place(group), digits ? step.toString(16).padStart(digits, "0") : "", report, signal);
  }
  return report;
}

async function scrubStep(
  proposer: Proposer,
  placement: GroupContext,
  prefix: string,
  report: ScrubReport,
  signal?: AbortSignal,
): Promise<void> {
  const { code, view, pool } = placement;
  const askAll = async (detail: boolean): Promise<(ScrubResult | undefined)[]> => {
    const round = new Round(proposer, view, "");
    for (const holder of view.slots) round.ask(holder, { scrub: { prefix, detail } });
    await round.collectAll(proposer.within(STEP_TIMEOUT_MS, signal));
    if (round.replies.length < code.width) report.incompleteGroups = 1;
    if (round.wasRefused("epoch")) await proposer.maps.refresh();
    return view.slots.map(({ slot }) => round.callTo(slot)?.reply?.scrub);
  };
  const mend = async (
    { name, owner }: Pick<PageCheck, "name" | "owner">,
    slot: number,
    fault: BadPage["fault"],
    repair: Repair,
  ): Promise<void> => {
    const ref = { pool: view.pool, group: view.group, name };
    const limits = proposer.within(REPAIR_TIMEOUT_MS, signal);
    const repaired = await repair(proposer, ref, slot, limits).then(
      () => true,
      (error: unknown) => (error instanceof StrewnError ? false : Promise.reject(error)),
    );
    const node = proposer.maps.current().nodes[view.slots[slot].node].name;
    const bad = { pool: pool.name, key: (owner || name).slice(1), group: view.group, slot, node, fault, repaired };
    if (report.badPages.length < BAD_PAGES_REPORTED_MAX) report.badPages.push(bad);
  };

  const sums = await askAll(false);
  // Twins come first, since a page is rebuilt from those that its header names.
  const disagreements = await findDisagreements(proposer, view, prefix, sums, proposer.within(STEP_TIMEOUT_MS, signal));
  if (!disagreements) report.incompleteGroups = 1;
  for (const { name, states } of disagreements ?? []) {
    const ref = { pool: view.pool, group: view.group, name };
    const twins = [...states.values()];
    const settled = settleBlock(proposer, ref, proposer.within(REPAIR_TIMEOUT_MS, signal), "settle", twins);
    const kept = await settled.then(({ header }) => header).catch(() => undefined);
    // If the block has not been settled, or has changed since, the blame goes to all but the first holder's twin.
    const right = kept && twins.some(({ header }) => header?.signature === kept.signature) ? kept : (twins[0].header as Header);
    const repair: Repair = (...args) => settled.then(() => rebuildPage(...args));
    for (const [slot, { header }] of states)
      if (header?.pageIds !== right.pageIds) await mend({ name, owner: right.owner }, slot, "wrong", repair);
  }
  for (const [slot, sum] of sums.entries()) {
    report.checkedBytes += sum?.bytes ?? 0;
    for (const page of sum?.pages ?? []) if (page.fault) await mend(page, slot, page.fault, rebuildPage);
  }
  const digests = new Set(sums.flatMap((sum) => sum?.digest ?? []));
  if (
    digests.size <= 1 &&
    isCodeword(
      code,
      sums.map((sum) => sum?.signature),
    )
  )
    return;
  for (const { page, signatures } of byBlock(await askAll(true))) {
    if (!isCodeword(code, signatures)) await mend(page, culprit(code, signatures), "wrong", rewriteWithout);
  }
}

/** The page signatures of each version of each block, by slot. Twins count as one version, since their pages have the same bytes. */
function byBlock(results: (ScrubResult | undefined)[]): Iterable<{ page: PageCheck; signatures: Signatures }> {
  const blocks = new Map<string, { page: PageCheck; signatures: Signatures }>();
  for (const [slot, result] of results.entries()) {
    for (const page of result?.pages.filter(({ fault }) => !fault) ?? []) {
      const block = blocks.get(page.blockSignature + page.name) ?? { page, signatures: results.map(() => undefined) };
      block.signatures[slot] = page.pageSignature;
      blocks.set(page.blockSignature + page.name, block);
    }
  }
  return blocks.values();
}

/** Whether each signature present agrees with the others, as far as they determine it. */
function isCodeword(code: Code, signatures: Signatures): boolean {
  const present = range(code.width).filter((slot) => signatures[slot]);
  return present.every((slot) => {
    const sources = code.sourcesFor(
      [slot],
      present.filter((other) => other !== slot),
    );
    if (!sources) return true;
    const [expected] = code.recover(
      signatures.map((signature, at) => (sources.includes(at) ? signature : undefined)),
      [slot],
    );
    return Buffer.compare(expected, signatures[slot] as Uint8Array) === 0;
  });
}

/** The slot without which the rest agree. When several would do, a check page is blamed: readers get the data pages. */
function culprit(code: Code, signatures: Signatures): number {
  const present = range(code.width)
    .filter((slot) => signatures[slot])
    .reverse();
  return present.find((slot) => isCodeword(code, signatures.with(slot, undefined))) ?? present[0];
}

/** The header vouches for the wrong page, so the block is encoded anew from the others. Users see no change. */
async function rewriteWithout(proposer: Proposer, ref: BlockRef, slot: number, limits: Limits): Promise<void> {
  const chosen = await readHeader(proposer, ref, limits);
  const { header, code } = chosen;
  if (header.length === 0) return;
  const selection = { slots: range(code.dataPages), span: WHOLE_PAGE, avoid: [slot] };
  const data = await gatherPages(proposer, chosen, ref.name, header, selection, limits);
  if ("reason" in data) throw shortageError(data);
  const { pages, offers } = encodePages(code, ref.name, joinChunks(data.pages).subarray(0, header.length), proposer.random);
  const decide = (base: Header): Decision =>
    base.pageIds === header.pageIds ? { kind: "write", content: { ...base, ...pages }, keepVersion: true } : { kind: "keep" };
  await writeBlock(proposer, ref, { offers, decide }, limits);
}

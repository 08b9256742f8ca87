// Changes part of a volume's block in the cheapest way that is safe.

import { crc32 } from "node:zlib";
import { isAllZero, joinChunks, xorInto } from "../../base/bytes.js";
import { randomId } from "../../base/text.js";
import { keepUnknownFields } from "../../base/wire/unknown.js";
import type { Code } from "../../coding/code.js";
import { combine } from "../../coding/kernel.js";
import { range } from "../../coding/lists.js";
import { encodePages, NO_BYTES, PAGE_ID_LENGTH, pageIdOf, TOMBSTONE } from "../../protocol/header.js";
import type { Header, PageOffer } from "../../protocol/messages.js";
import type { BlockRef, Limits, Proposer } from "../../protocol/proposer/proposer.js";
import { readBlock, type ByteRange } from "../../protocol/proposer/read.js";
import type { Decision, Plan } from "../../protocol/proposer/plan.js";
import { writeBlock } from "../../protocol/proposer/write.js";
import { QuotaError, quotaGuard } from "../pool-guards.js";

export interface Patch extends ByteRange {
  /** Absent: zeros. */
  bytes?: Uint8Array;
}

export interface VolumeBlock {
  ref: BlockRef;
  /** The name of the volume's head. */
  owner: string;
  blockBytes: number;
}

/** An absent block reads as zeros. */
export async function readPart(
  proposer: Proposer,
  { ref, blockBytes }: VolumeBlock,
  part: ByteRange,
  light: boolean,
  limits: Limits,
): Promise<{ header: Header; bytes: Uint8Array }> {
  const { header, chunks } = await readBlock(
    proposer,
    ref,
    { select: () => part, expect: { range: part, blockBytes }, light },
    limits,
  );
  return { header, bytes: header.tombstone ? Buffer.alloc(part.length) : joinChunks(chunks) };
}

/** Applies the patches in order, as one atomic write. */
export async function patchBlock(proposer: Proposer, block: VolumeBlock, patches: Patch[], limits: Limits): Promise<void> {
  const whole = { offset: 0, length: block.blockBytes };
  const patched = (old: Uint8Array, from: number): Buffer => {
    const bytes = Buffer.from(old);
    for (const { offset, length, bytes: fresh } of patches) bytes.fill(fresh ?? 0, offset - from, offset - from + length);
    return bytes;
  };
  const onZeros = (): Plan => withinQuota(wholePlan(proposer, block, patched(new Uint8Array(block.blockBytes), 0)));
  if (covers(patches, block.blockBytes) && (await writeUnseen(proposer, block, onZeros(), limits))) return;
  const offset = Math.min(...patches.map((patch) => patch.offset));
  const span = { offset, length: Math.max(...patches.map((patch) => patch.offset + patch.length)) - offset };
  // Only a look at the whole block shows whether zeroing a part leaves it empty.
  const mayEmpty = patches.some(({ bytes }) => !bytes);
  let attempts = 0;
  const plan = async (lackedPages: boolean): Promise<Plan> => {
    const part = lackedPages || mayEmpty ? whole : span;
    // A stale base is caught before the accept, so the first look can be a light one, unless it may end in a refusal.
    const light = attempts++ === 0 && !proposer.pool(block.ref.pool).atQuota;
    const { header, bytes: old } = await readPart(proposer, block, part, light, limits);
    if (header.tombstone) return onBase(header, onZeros());
    const fresh = patched(old, part.offset);
    const isWhole = lackedPages || (mayEmpty && isAllZero(fresh));
    return onBase(
      header,
      isWhole ? wholePlan(proposer, block, fresh, true) : deltaPlan(proposer, block, header, part.offset, old, fresh),
    );
  };
  await writeBlock(proposer, block.ref, plan, limits);
}

/** For a plan that may store a block which took no space before. */
function withinQuota(plan: Plan): Plan {
  return plan.offers ? { ...plan, guard: quotaGuard(0) } : plan;
}

/** False if the pool is at its quota, where the block must be read first: one that exists may still be overwritten. */
async function writeUnseen(proposer: Proposer, { ref }: VolumeBlock, plan: Plan, limits: Limits): Promise<boolean> {
  if (plan.guard?.(proposer.pool(ref.pool))) return false;
  try {
    await writeBlock(proposer, ref, plan, limits);
    return true;
  } catch (error) {
    if (error instanceof QuotaError) return false;
    throw error;
  }
}

function covers(patches: Patch[], blockBytes: number): boolean {
  let end = 0;
  for (const { offset, length } of patches.toSorted((a, b) => a.offset - b.offset))
    if (offset <= end) end = Math.max(end, offset + length);
  return end === blockBytes;
}

/** Lets a plan apply only to the header that was read: its signature stands for the old bytes, and a Δ needs its very pages. */
function onBase(read: Header, { offers, guard, decide }: Plan): Plan {
  const isSame = (base: Header): boolean =>
    read.tombstone ? base.tombstone : base.signature === read.signature && base.pageIds === read.pageIds;
  return { offers, guard, decide: (base) => (isSame(base) ? decide(base) : { kind: "replan" }) };
}

/** With `isEdit` it stands in for a Δ, and keeps the unknown fields of the header as that would. */
function wholePlan(proposer: Proposer, { ref, owner }: VolumeBlock, bytes: Uint8Array, isEdit = false): Plan {
  if (isAllZero(bytes)) return { decide: () => ({ kind: "write", content: TOMBSTONE }) };
  const { pages, offers } = encodePages(proposer.place(ref).code, ref.name, bytes, proposer.random);
  const content = { ...pages, tombstone: false, meta: NO_BYTES, owner, due: false };
  return { offers, decide: (base) => ({ kind: "write", content: isEdit ? keepUnknownFields({ ...content }, base) : content }) };
}

/** Each holder whose page changes gets its Δ, to add to the page that the base names. The others confirm theirs. */
function deltaPlan(
  proposer: Proposer,
  { ref, blockBytes }: VolumeBlock,
  base: Header,
  from: number,
  old: Uint8Array,
  fresh: Uint8Array,
): Plan {
  const { code } = proposer.place(ref);
  const pageBytes = code.pageBytes(blockBytes);
  const change = Buffer.alloc(blockBytes);
  change.set(old, from);
  xorInto(change.subarray(from, from + fresh.length), fresh);
  const pageId = randomId(proposer.random, PAGE_ID_LENGTH);
  const zeroChecksum = crc32(Buffer.alloc(pageBytes));
  const offers = pageDeltas(code, change, pageBytes).map((delta, slot): PageOffer => {
    const baseId = pageIdOf(base, slot);
    if (!delta) return { id: baseId, checksum: base.checksums[slot] };
    // A CRC is affine, so the new page's follows from the old one's and the Δ's.
    const checksum = (base.checksums[slot] ^ crc32(delta) ^ zeroChecksum) >>> 0;
    const start = (code.dataPages === 1 ? 0 : slot) * pageBytes - from;
    // A page that we have whole goes as it is, which also serves a holder that lacks the old one.
    if (start >= 0 && start + pageBytes <= fresh.length)
      return { id: pageId, checksum, bytes: fresh.subarray(start, start + pageBytes) };
    const offset = delta.findIndex(Boolean);
    return { id: pageId, checksum, baseId, offset, bytes: delta.subarray(offset, delta.findLastIndex(Boolean) + 1) };
  });
  const slots = range(code.width).filter((slot) => offers[slot].id === pageId);
  const decision: Decision = { kind: "edit", edit: { pageId, slots, checksums: slots.map((slot) => offers[slot].checksum) } };
  return { offers, decide: () => decision };
}

/** By slot; undefined for a page that stays as it is. */
function pageDeltas(code: Code, change: Buffer, pageBytes: number): (Uint8Array | undefined)[] {
  const data = range(code.dataPages).map((slot) => change.subarray(slot * pageBytes, (slot + 1) * pageBytes));
  const changed = range(code.dataPages).filter((slot) => !isAllZero(data[slot]));
  if (changed.length === 0) return range(code.width).map(() => undefined);
  const rows = range(code.width)
    .slice(code.dataPages)
    .map((slot) => changed.map((dataSlot) => code.coefficient(slot, dataSlot)));
  const checks =
    rows.length > 0
      ? combine(
          rows,
          changed.map((slot) => data[slot]),
        )
      : [];
  return [...data, ...checks].map((delta) => (isAllZero(delta) ? undefined : delta));
}

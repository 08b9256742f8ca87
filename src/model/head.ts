// The head block of an object or volume. Its messages are in proto/strewn/internal/v1/objects.proto.

import { joinChunks } from "../base/bytes.js";
import { StrewnError } from "../base/errors.js";
import type * as wire from "../base/generated/internal.js";
import type { Optional, Refine } from "../base/message-types.js";
import { codec } from "../base/schema.js";
import { randomId } from "../base/text.js";
import { hasUnknownFields, keepUnknownFields } from "../base/wire/unknown.js";
import type { PoolEntry } from "../map/types.js";
import type { Outcome } from "../protocol/proposer/in-doubt-accepts.js";
import { groupOfName, NO_PAGES, TOMBSTONE, type Pages } from "../protocol/header.js";
import type { Header } from "../protocol/messages.js";
import type { BlockRef, Limits, Proposer } from "../protocol/proposer/proposer.js";
import { NOTHING, readBlock, WHOLE_BLOCK, type ByteRange } from "../protocol/proposer/read.js";
import type { Decision, Plan } from "../protocol/proposer/plan.js";
import { writeBlock } from "../protocol/proposer/write.js";

const HEAD_FORMAT = 1;
/** Keeps a head within a header's limit. A body pushed off the list is found by the search for strays. */
const RETIRED_MAX = 800;

// The first character of a block's name says what it is.
export const OBJECT = "o";
export const VOLUME = "v";
export const BODY = "b";
export const UPLOAD = "u";

export type Pair = wire.Pair;
export type Extent = wire.Extent;

export type Value = Optional<wire.Value, "uploadId" | "pageSize">;

/** A retired lease with a `lifetimeMs` of 0 has ended: its body may be swept, and no reader can renew it. */
export type Lease = wire.Lease;

type StoredHead = Refine<wire.Head, { value?: Value }>;
export type Head = Omit<StoredHead, "format">;

const headCodec = codec<StoredHead>("strewn.internal.v1.Head");
export const manifestCodec = codec<wire.Manifest>("strewn.internal.v1.Manifest");

export function toPairs(record: Record<string, string> = {}): Pair[] {
  return Object.entries(record).map(([key, value]) => ({ key, value }));
}

export function fromPairs(pairs: Pair[]): Record<string, string> {
  return Object.fromEntries(pairs.map(({ key, value }) => [key, value]));
}

export interface HeadRef extends BlockRef {
  /** The name by which the pool was found. */
  poolName: string;
}

export function refOf(pool: PoolEntry, name: string): HeadRef {
  return { pool: pool.id, group: groupOfName(name, pool.groups), name, poolName: pool.name };
}

/** Starts with a letter, so that it is never taken for a flag. */
export function newUploadId({ random }: Proposer): string {
  return `u${randomId(random, 15)}`;
}

/** What the names of all of an upload's blocks start with. */
export function bodyPrefix(uploadId: string): string {
  return `${BODY}${uploadId}/`;
}

export function uploadRecordName(headName: string, uploadId: string): string {
  return `${UPLOAD}${headName.slice(1)}\0${uploadId}`;
}

export function bodyRef(pool: PoolEntry, uploadId: string, extent: Extent, index: number): BlockRef {
  return {
    pool: pool.id,
    group: (extent.firstGroup + index) % pool.groups,
    name: `${bodyPrefix(uploadId)}${extent.id}/${index}`,
  };
}

export function headOf(header: Header): Head {
  if (header.tombstone) return { uploads: [], retired: [] };
  const head = headCodec.decode(header.meta);
  if (head.format > HEAD_FORMAT) throw new StrewnError("REFUSED", "this key was written by a newer Strewn; upgrade to use it");
  return head;
}

/** The runs of a value's body. `pages` are the head's own bytes, which may list them. */
export function extentsOf({ uploadId, extent }: Value, pages: Uint8Array[]): Extent[] {
  if (!uploadId) return [];
  return extent ? [extent] : manifestCodec.decode(joinChunks(pages)).extents;
}

/** Reads a head, and the runs of its value's body. */
export async function readHead(proposer: Proposer, ref: BlockRef, limits: Limits): Promise<Head & { extents: Extent[] }> {
  const select = (header: Header): ByteRange => (headOf(header).value?.uploadId ? WHOLE_BLOCK : NOTHING);
  const { header, chunks } = await readBlock(proposer, ref, { select }, limits);
  const head = headOf(header);
  return { ...head, extents: head.value ? extentsOf(head.value, chunks) : [] };
}

export function findLease(leases: Lease[], uploadId: string): Lease | undefined {
  return leases.find((lease) => lease.uploadId === uploadId);
}

export function withoutLease(leases: Lease[], uploadId: string): Lease[] {
  return leases.filter((lease) => lease.uploadId !== uploadId);
}

export function renewed(leases: Lease[], uploadId: string): Lease[] {
  return leases.map((lease) => (lease.uploadId === uploadId ? { ...lease, renewals: lease.renewals + 1 } : lease));
}

/** Ends an upload's note, and hands its blocks to the sweeper after a time. */
export function retire(head: Head, uploadId: string, lifetimeMs: number): Head {
  const renewals = (findLease(head.retired, uploadId)?.renewals ?? 0) + 1;
  const old = findLease(head.retired, uploadId) ?? findLease(head.uploads, uploadId);
  const retired = [...withoutLease(head.retired, uploadId), { ...old, uploadId, lifetimeMs, renewals, startedAtMs: 0 }];
  return { ...head, uploads: withoutLease(head.uploads, uploadId), retired: retired.slice(-RETIRED_MAX) };
}

/** Replaces or removes the value. The old body stays for readers under way. */
export function withValue(proposer: Proposer, head: Head, value: Value | undefined): Head {
  const old = head.value?.uploadId;
  return { ...(old ? retire(head, old, proposer.maps.current().settings.graceMs) : head), value };
}

/** With `pages` users see the change: the head gets these pages and a new version. Without, it is bookkeeping. */
export interface HeadChange {
  head: Head;
  pages?: Pages;
}

/** `change` may be called several times, and returns nothing to leave the head as it is. */
export function changeHead(
  proposer: Proposer,
  ref: BlockRef,
  change: (head: Head, header: Header) => HeadChange | undefined,
  limits: Limits,
  { offers, guard }: Pick<Plan, "offers" | "guard"> = {},
): Promise<Outcome> {
  const decide = (base: Header): Decision => {
    const changed = change(headOf(base), base);
    if (!changed) return { kind: "keep" };
    const { value, uploads, retired } = changed.head;
    const due = uploads.length + retired.length > 0;
    // Unknown fields of the head belong to the key, and may be all that leads to other data.
    if (!value && !due && !hasUnknownFields(changed.head)) return { kind: "write", content: TOMBSTONE };
    const { length, pageIds, checksums } = value ? (changed.pages ?? base) : NO_PAGES;
    const meta = headCodec.encode({ ...changed.head, format: HEAD_FORMAT });
    const content = { length, pageIds, checksums, tombstone: false, meta, owner: "", due };
    // Those of the header belong to the value.
    return { kind: "write", content: changed.pages ? content : keepUnknownFields(content, base), keepVersion: !changed.pages };
  };
  return writeBlock(proposer, ref, { offers, guard, decide }, limits);
}

/** Bookkeeping that users do not see. Resolves to whether `change` changed anything. */
export async function amendHead(
  proposer: Proposer,
  ref: BlockRef,
  change: (head: Head) => Head | undefined,
  limits: Limits,
): Promise<boolean> {
  const amend = (old: Head): HeadChange | undefined => {
    const head = change(old);
    return head && { head };
  };
  return (await changeHead(proposer, ref, amend, limits)).applied;
}

/** Has the sweeper remove the blocks of an upload that no value needs. Harmless if it has been committed after all. */
export function abandonUpload(proposer: Proposer, ref: BlockRef, uploadId: string, limits: Limits): Promise<boolean> {
  const abandon = (head: Head): Head | undefined =>
    findLease(head.retired, uploadId)?.lifetimeMs ? undefined : retire(head, uploadId, 0);
  return amendHead(proposer, ref, abandon, limits);
}

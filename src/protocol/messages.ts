// The messages of proto/strewn/internal/v1/blocks.proto, which documents each field.
// An absent field is undefined when we build a message and null when we decode one.

import type { NodeCounters } from "../base/admin-types.js";
import type { Lease } from "../base/buffers.js";
import type * as wire from "../base/generated/internal.js";
import type { Optional, Refine } from "../base/message-types.js";

export type Header = wire.Header;

export type PageOffer = Optional<wire.PageOffer, "baseId" | "offset"> & {
  /** Not sent. It owns `bytes`, and the write that is given the offer may release it. */
  lease?: Lease;
};

export type Edit = Optional<wire.Edit, "baseDigest">;

export type Span = wire.Span;
export type SlotRef = wire.SlotRef;

/** A step through keys in UTF-8 order: up to `limit` of those that start with `prefix` and come after `after`. */
export interface Scan {
  prefix: string;
  after: string;
  limit: number;
}

export interface Operations {
  prepare: Refine<wire.Prepare, { page?: PageOffer; exact?: boolean }>;
  accept: Refine<wire.Accept, { edit?: Edit; page?: PageOffer }>;
  learn: Refine<wire.Learn, { page?: PageOffer }>;
  read: wire.Read;
  fetch: Refine<wire.Fetch, { span: Span }>;
  purge: wire.Purge;
  listGroup: Refine<wire.ListGroup, { mode: "" | "handover" | "salvage" }>;
  listNames: wire.ListNames;
  tree: wire.Tree;
  roots: wire.Roots;
  survey: wire.Survey;
  scrub: wire.Scrub;
}

/** Exactly one is set. */
export type Operation = Partial<Operations>;

export type Request = Refine<Optional<wire.Request, "id" | "unhurried" | "level" | "timeLeftMs" | "underWay">, Operation>;

export type BlockState = wire.BlockState;
export type StagedPage = wire.StagedPage;

export type BlockEntry = Refine<wire.BlockEntry, { state: BlockState }>;

export type Listing = Refine<wire.Listing, { entries: BlockEntry[] }>;

export type Branch = wire.Branch;
export type GroupRoot = wire.GroupRoot;
export type GroupReport = wire.GroupReport;
export type LostBlock = wire.LostBlock;

export type NodeReport = Refine<wire.NodeReport, { counters: NodeCounters }>;

export type PageCheck = Refine<wire.PageCheck, { fault: "" | "corrupt" | "missing" }>;

export type ScrubResult = Refine<wire.ScrubResult, { pages: PageCheck[] }>;

export type Refusal = "epoch" | "ballot" | "base" | "pool" | "unfit" | "busy" | "invalid";

export type Reply = Partial<
  Refine<wire.Reply, { refusal: Refusal | ""; listing: Listing; report: NodeReport; scrub: ScrubResult }>
>;

export const WHOLE_PAGE: Span = { offset: 0, length: 0 };

/** For the operations that concern no one group. */
export function nodeRequest(operation: Operation, pool = 0): Request {
  return { pool, group: 0, epoch: 0, slot: 0, tenure: 0, name: "", ...operation };
}

/** No older map can have led to this request. A pool's id is the epoch at which it was made. */
export function epochNeededBy({ pool, epoch, listNames }: Request): number {
  const highest = Math.max(pool, epoch);
  return listNames?.slotRefs.reduce((most, slotRef) => Math.max(most, slotRef.epoch), highest) ?? highest;
}

// These mirror proto/strewn/internal/v1/blocks.proto, which documents each field.
// An absent field is undefined when we build a message and null when we decode one.

import type { NodeCounters } from "../base/admin-types.js";
import type { Lease } from "../base/buffers.js";

export interface Header {
  length: number;
  tombstone: boolean;
  meta: Uint8Array;
  pageIds: string;
  checksums: number[];
  signature: string;
  version: string;
  log: string;
  horizon: string;
  owner: string;
  due: boolean;
}

export interface PageOffer {
  id: string;
  checksum: number;
  bytes?: Uint8Array;
  /** Not sent. It owns `bytes`, and the write that is given the offer may release it. */
  lease?: Lease;
  baseId?: string;
  offset?: number;
}

export interface Edit {
  base: string;
  baseDigest?: string;
  writeId: string;
  pageId: string;
  slots: number[];
  checksums: number[];
}

export interface Span {
  offset: number;
  /** 0: to the end. */
  length: number;
}

export interface SlotRef {
  group: number;
  epoch: number;
  slot: number;
  tenure: number;
}

/** A step through keys in UTF-8 order: up to `limit` of those that start with `prefix` and come after `after`. */
export interface Scan {
  prefix: string;
  after: string;
  limit: number;
}

export interface Operations {
  prepare: { ballot: string; page?: PageOffer; exact?: boolean };
  accept: { ballot: string; header?: Header; edit?: Edit; page?: PageOffer };
  learn: { ballot: string; header?: Header; page?: PageOffer };
  read: { page?: Span };
  fetch: { pageId: string; span: Span; rebuild: boolean };
  purge: { ballot: string };
  listGroup: { prefix: string; after: string; mode: "" | "handover" | "salvage" };
  listNames: { prefix: string; after: string; limit: number; slotRefs: SlotRef[] };
  tree: { prefix: string };
  roots: { node: number; digest: string };
  survey: Record<string, never>;
  scrub: { prefix: string; detail: boolean };
}

/** Exactly one is set. */
export type Operation = Partial<Operations>;

export interface Request extends SlotRef, Operation {
  id?: number;
  unhurried?: boolean;
  pool: number;
  name: string;
}

export interface BlockState {
  promise: string;
  ballot: string;
  header?: Header;
  chosen: boolean;
}

export interface StagedPage {
  id: string;
  stamp: string;
  checksum: number;
}

export interface BlockEntry {
  name: string;
  group: number;
  state: BlockState;
  staged: StagedPage[];
}

export interface Listing {
  entries: BlockEntry[];
  next: string;
  movedGroups: number[];
  joiningGroups: number[];
}

export interface Branch {
  digest: string;
  blocks: number;
}

export interface GroupRoot {
  pool: number;
  group: number;
  root: string;
}

export interface GroupReport extends GroupRoot {
  tenure: number;
  voter: boolean;
  blocks: number;
  bytes: number;
  lacking: number;
  lackingBytes: number;
  stuck: number;
}

export interface LostBlock {
  pool: number;
  owner: string;
}

export interface NodeReport {
  groups: GroupReport[];
  lost: LostBlock[];
  counters: NodeCounters;
  usedBytes: number;
  full: boolean;
}

export interface PageCheck {
  name: string;
  owner: string;
  blockSignature: string;
  pageSignature: Uint8Array;
  fault: "" | "corrupt" | "missing";
}

export interface ScrubResult {
  digest: string;
  signature: Uint8Array;
  bytes: number;
  pages: PageCheck[];
  pageIdsDigest: string;
}

export type Refusal = "epoch" | "ballot" | "base" | "pool" | "unfit" | "busy" | "invalid";

export interface Reply {
  id?: number;
  refusal?: Refusal | "";
  detail?: string;
  voter?: boolean;
  floor?: string;
  state?: BlockState;
  stored?: boolean;
  full?: boolean;
  page?: Uint8Array;
  listing?: Listing;
  comparison?: { equal: boolean; roots: GroupRoot[]; branches: Branch[] };
  report?: NodeReport;
  scrub?: ScrubResult;
}

export const WHOLE_PAGE: Span = { offset: 0, length: 0 };

/** For the operations that concern no one group. */
export function nodeRequest(operation: Operation, pool = 0): Request {
  return { pool, group: 0, epoch: 0, slot: 0, tenure: 0, name: "", ...operation };
}

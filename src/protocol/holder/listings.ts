// A holder's answers about many blocks at once.

import { findView } from "../../map/groups.js";
import { stateOf } from "./acceptor.js";
import { POSITION_DIGITS, unknownFieldsOf } from "../header.js";
import { isCurrent, salvageable, type AcceptorState } from "./acceptor-state.js";
import type { BlockEntry, GroupReport, Listing, Operations, Refusal, Reply, Request } from "../messages.js";
import { visitBlocks } from "./pins.js";
import { NO_SLOT, scanAll, type BlockRecord, type GroupRecord, type HolderStore } from "./store.js";
import type { StuckBlocks } from "./stuck-blocks.js";
import { namedCopy, trueId } from "./suspect-pages.js";
import { addToBranch, emptySummary, liveSignature, readBranches, rootOf } from "./group-summary.js";

const LISTING_ENTRIES_MAX = 1024;
const LISTING_BYTES_MAX = 1 << 20;

export async function listGroup(acceptor: AcceptorState, request: Request, operation: Operations["listGroup"]): Promise<Reply> {
  const { prefix, after, mode } = operation;
  const enter = (): GroupRecord | Refusal => {
    const group = mode ? acceptor.fence(request.pool, request) : acceptor.enter(request.pool, request);
    if (typeof group === "string" || mode !== "handover") return group;
    return group.voter && group.slot === request.slot && group.tenure === request.tenure ? group : "unfit";
  };
  const before = enter();
  if (typeof before === "string") return { refusal: before };
  // A holder that finishes joining during the scan may have gained blocks that the scan missed.
  const { voter } = before;
  // Each record of this tenure is live or has pending work, and a small cluster's groups are mostly empty.
  const isEmpty = mode !== "salvage" && before.pending === 0 && rootOf(before.branches).blocks === 0;
  const scan = { prefix, after, limit: LISTING_ENTRIES_MAX };
  const positions = isEmpty ? [] : await acceptor.store.scanPositions(request.pool, request.group, scan);
  const listing = await collect(acceptor.store, request.pool, positions, POSITION_DIGITS, LISTING_ENTRIES_MAX, (name, record) => {
    if (mode !== "salvage" && !isCurrent(record, before)) return undefined;
    const state = mode === "salvage" ? salvageable(record) : stateOf(record);
    if (!state.promise) return undefined;
    return { name, group: record.group, state, staged: mode === "handover" ? stagedPages(record) : [] };
  });
  // Epoch and tenure only move on, so if they still hold, they have held throughout. The floor covers what was purged meanwhile.
  const group = enter();
  if (typeof group === "string") return { refusal: group };
  const { floor } = group;
  await acceptor.store.sync();
  return { voter, floor, listing };
}

function stagedPages(record: BlockRecord): BlockEntry["staged"] {
  const settled = record.chosen ? namedCopy(record) : undefined;
  const staged = record.pages.filter((page) => page.slot === record.slot && page !== settled);
  return staged.map((page) => ({ id: trueId(page), stamp: page.stamp, checksum: page.checksum }));
}

export async function listNames(acceptor: AcceptorState, pool: number, operation: Operations["listNames"]): Promise<Reply> {
  const { store } = acceptor;
  const entry = acceptor.map().pools.find(({ id }) => id === pool);
  if (!entry) return { refusal: "pool" };
  const epochs = new Map(operation.slotRefs.map((slotRef) => [slotRef.group, slotRef.epoch]));
  const joiningGroups = operation.slotRefs.flatMap((slotRef) => {
    const group = acceptor.enter(pool, slotRef);
    return typeof group !== "string" && group.voter ? [] : slotRef.group;
  });
  const limit = Math.min(Math.max(operation.limit, 1), LISTING_ENTRIES_MAX);
  const names = await store.scanNames(pool, { prefix: operation.prefix, after: operation.after, limit });
  const listing = await collect(store, pool, names, 0, limit, (name, record) => {
    const group = store.group(pool, record.group);
    if (!record.header || !group || !isCurrent(record, group)) return undefined;
    const state = { promise: "", ballot: record.ballot, header: { ...record.header, log: "" }, chosen: record.chosen };
    return { name, group: record.group, state, staged: [] };
  });
  const map = acceptor.map();
  for (let group = 0; group < entry.groups; group++) {
    const known = Math.max(store.group(pool, group)?.epoch ?? 0, findView(map, pool, group)?.epoch ?? Infinity);
    if (known > (epochs.get(group) ?? 0)) listing.movedGroups.push(group);
  }
  listing.joiningGroups = joiningGroups;
  await store.sync();
  return { listing };
}

/** Each key has its block's name from `nameAt` on. */
async function collect(
  store: HolderStore,
  pool: number,
  keys: string[],
  nameAt: number,
  limit: number,
  entryOf: (name: string, record: BlockRecord) => BlockEntry | undefined,
): Promise<Listing> {
  const listing: Listing = {
    entries: [],
    next: keys.length === limit ? keys[limit - 1] : "",
    movedGroups: [],
    joiningGroups: [],
  };
  let bytes = 0;
  const names = keys.map((key) => key.slice(nameAt));
  await visitBlocks(store, { pool }, names, (name, at) => {
    const key = keys[at];
    const record = store.block(pool, name);
    const entry = record && entryOf(name, record);
    if (!entry) return;
    listing.entries.push(entry);
    const { header } = entry.state;
    bytes += key.length + (header ? header.meta.length + header.log.length + unknownFieldsOf(header).length : 0);
    if (bytes <= LISTING_BYTES_MAX) return;
    listing.next = key;
    return "stop";
  });
  return listing;
}

/** The top branches are stored; lower ones are summed from the group's index, which is in the tree's order. */
export async function tree(acceptor: AcceptorState, request: Request, prefix: string): Promise<Reply> {
  const group = acceptor.enter(request.pool, request);
  if (typeof group === "string") return { refusal: group };
  if (prefix.length >= POSITION_DIGITS) return { refusal: "invalid", detail: "the prefix is a leaf" };
  const branches = prefix === "" ? group.branches : emptySummary().branches;
  if (prefix !== "") {
    for await (const positions of scanAll((scan) => acceptor.store.scanPositions(request.pool, request.group, scan), prefix)) {
      const names = positions.map((position) => position.slice(POSITION_DIGITS));
      await visitBlocks(acceptor.store, group, names, (name, at) => {
        const { record } = acceptor.open(group, name);
        addToBranch(branches, parseInt(positions[at][prefix.length], 16), liveSignature(record), 1);
      });
    }
  }
  return { comparison: { equal: false, roots: [], branches: readBranches(branches) } };
}

/** A group that is left out is one that this node has held from the start, and that is empty. */
export function reportGroups(acceptor: AcceptorState, stuck: StuckBlocks): GroupReport[] {
  const reports: GroupReport[] = [];
  for (const { pool, group, slot, tenure, voter, branches, bytes, lacking, lackingBytes } of acceptor.store.groups()) {
    const { digest: root, blocks } = rootOf(branches);
    if (slot === NO_SLOT || (tenure === 0 && blocks === 0)) continue;
    const stuckCount = Math.min(lacking, stuck.count(pool, group));
    reports.push({ pool, group, tenure, voter, root, blocks, bytes, lacking, lackingBytes, stuck: stuckCount });
  }
  return reports;
}

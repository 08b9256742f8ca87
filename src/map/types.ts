// These mirror proto/strewn/v1/map.proto, which documents each field. A map is never changed once published.

import type { Settings } from "../base/admin-types.js";

export type NodeState = "up" | "down" | "out";

export interface NodeEntry {
  number: number;
  id: string;
  name: string;
  address: string;
  /** Empty: the node is a zone of its own. */
  zone: string;
  capacityBytes: number;
  state: NodeState;
  draining: boolean;
  damageId: string;
}

/** How a holder becomes a voter; empty once it is known to be one. */
export type JoinMode = "" | "rebuild" | "handover" | "salvage";

export interface SlotEntry {
  slot: number;
  /** A node's number. */
  node: number;
  /** The epoch at which this holder got the slot; 0 for a holder since the pool's creation. */
  tenure: number;
  joining: JoinMode;
  /** The slots that a rebuild should read first. */
  sources: number[];
}

export interface FormerHolder {
  slot: number;
  node: number;
  tenure: number;
}

/** Where one group differs from its pool's layout. */
export interface GroupEntry {
  group: number;
  epoch: number;
  slots: SlotEntry[];
  /** Oldest first. They keep their pages until the group is healthy. */
  formers: FormerHolder[];
}

export interface PoolEntry {
  id: number;
  name: string;
  code: string;
  layout: string;
  pageQuorum: number;
  groups: number;
  /** The number of the node at each position of the layout. */
  members: number[];
  /** How many equal runs of `members` the layout treats as zones; 0 if it ignores zones. */
  strings: number;
  /** In order of group. */
  exceptions: GroupEntry[];
  createdAtMs: number;
  /** The least epoch of its groups. */
  epoch: number;
  sealed: boolean;
}

export interface TermEntry {
  fromEpoch: number;
  id: string;
}

export interface ClusterMap {
  clusterId: string;
  epoch: number;
  /** Indexed by node number. */
  nodes: NodeEntry[];
  pools: PoolEntry[];
  deletedPools: number[];
  settings: Settings;
  coordinators: string[];
  /** Oldest first. Absent or empty: unknown. */
  lineage?: TermEntry[];
}

// The messages of proto/strewn/v1/map.proto, which documents each field. A map is never changed once published.

import type { NodeCause, NodeCondition, Settings } from "../base/admin-types.js";
import type * as wire from "../base/generated/v1.js";
import type { Optional, Refine } from "../base/message-types.js";

export type NodeState = "up" | "down" | "out";

export type NodeEntry = Refine<
  Optional<wire.NodeEntry, "host" | "folder" | "downSinceMs" | "maintenanceUntilMs" | "maintenanceForced" | "forgotten">,
  { state: NodeState; condition?: NodeCondition; cause?: NodeCause }
>;

/** How a holder becomes a voter; empty once it is known to be one. */
export type JoinMode = "" | "rebuild" | "handover" | "salvage";

export type SlotEntry = Refine<wire.SlotEntry, { joining: JoinMode }>;

export type FormerHolder = wire.FormerHolder;

/** Where one group differs from its pool's layout. */
export type GroupEntry = Refine<wire.GroupEntry, { slots: SlotEntry[] }>;

export type PoolEntry = Refine<
  Optional<wire.PoolEntry, "spreadForWrites" | "quotaBytes" | "atQuota">,
  {
    /** In order of group. */
    exceptions: GroupEntry[];
    level?: number;
  }
>;

export type TermEntry = wire.TermEntry;

export type ClusterMap = Refine<
  Optional<wire.ClusterMap, "foundedByServe" | "hadDefaultPool">,
  {
    /** Indexed by node number. */
    nodes: NodeEntry[];
    pools: PoolEntry[];
    settings: Settings;
    /** Oldest first. Absent or empty: unknown. */
    lineage?: TermEntry[];
    leapFrom?: number;
    leapTo?: number;
    level?: number;
  }
>;

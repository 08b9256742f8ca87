// What the admin calls take and return. proto/strewn/v1/admin.proto documents each field.
// These types are public, so they are written by hand; rpc/public-types.ts checks them against the proto.

export type Health = "healthy" | "degraded" | "rebuilding" | "unavailable";

export interface PoolOptions {
  code?: string;
  layout?: string;
  pageQuorum?: number;
}

export interface PoolInfo {
  name: string;
  code: string;
  layout: string;
  pageQuorum: number;
  groups: number;
  createdAtMs: number;
  /** 0: none. */
  quotaBytes: number;
}

export interface CreatedPool {
  pool: PoolInfo;
  notes: string[];
}

/** What is left out keeps its value. */
export interface PoolChange {
  /** 0: the code's default. */
  pageQuorum?: number;
  /** 0: none. */
  quotaBytes?: number;
}

export interface ChangedPool {
  pool: PoolInfo;
  notes: string[];
}

export interface MaintenanceOptions {
  /** Up to a week. Default: 30 minutes. */
  durationMs?: number;
  /** Starts it even if it is not safe. */
  force?: boolean;
}

export interface MaintenanceReport {
  nodes: string[];
  untilMs: number;
  /** What would stop without those nodes. Empty if it is safe. */
  risks: string[];
}

export interface Settings {
  rebuildParallelism: number;
  /** For each node; 0 is no limit. */
  rebuildBytesPerSecond: number;
  /** 0 turns scheduled scrubs off. */
  scrubIntervalMs: number;
  graceMs: number;
  uploadExpiryMs: number;
}

export interface NodeCounters {
  receivedBytes: number;
  sentBytes: number;
  rebuildReadBytes: number;
  rebuildWrittenBytes: number;
  scrubbedBytes: number;
  requests: number;
  corruptPages: number;
  reads: number;
  writes: number;
  readMicros: number;
  writeMicros: number;
}

export type NodeCondition = "" | "slow" | "failing" | "unreachable";

export type NodeCause = "" | "latency" | "reads" | "writes" | "stall" | "damage" | "read-only" | "folder" | "network";

export interface NodeStatus {
  name: string;
  id: string;
  address: string;
  zone: string;
  /** The name of its machine, and its folder there. Empty if they are not known. */
  host: string;
  folder: string;
  /** 0 while it is up, or if that is not known. */
  downSinceMs: number;
  /** 0 unless it is under maintenance. */
  maintenanceUntilMs: number;
  state: "up" | "down" | "out";
  /** Empty for a sound node. A slow one stays up; one that is failing or unreachable goes down, and then out. */
  condition: NodeCondition;
  cause: NodeCause;
  draining: boolean;
  capacityBytes: number;
  usedBytes: number;
  slots: number;
  counters: NodeCounters;
  /** Empty, and 0, if it does not answer. */
  release: string;
  level: number;
}

export interface CoordinatorStatus {
  address: string;
  /** Empty, and 0, if it does not answer. */
  release: string;
  level: number;
}

/** The worst that the loss of one zone does to a pool. Empty if that is not known. */
export type ZoneLoss = "" | "none" | "writes-pause" | "writes-stop" | "all-stops" | "data-lost";

export interface PoolStatus {
  name: string;
  code: string;
  layout: string;
  health: Health;
  groups: number;
  degradedGroups: number;
  rebuildingGroups: number;
  unavailableGroups: number;
  blocks: number;
  storedBytes: number;
  /** The least level of the clients that may use it. */
  level: number;
  /** False while some puts would be refused. A warning says why. */
  writable: boolean;
  zoneLoss: ZoneLoss;
  /** 0: none. */
  quotaBytes: number;
}

export interface RebuildStatus {
  active: boolean;
  elapsedMs: number;
  doneBytes: number;
  leftBytes: number;
  leftMs: number;
  shares: { node: string; readBytes: number; writtenBytes: number }[];
}

export interface ClusterStatus {
  clusterId: string;
  epoch: number;
  health: Health;
  nodes: NodeStatus[];
  pools: PoolStatus[];
  rebuild: RebuildStatus;
  lost: { pool: string; key: string }[];
  warnings: string[];
  settings: Settings;
  balanced: boolean;
  /** 0 through a gateway of release 0.1.0, which drops all levels and releases. */
  level: number;
  coordinators: CoordinatorStatus[];
}

export interface BadPage {
  pool: string;
  key: string;
  group: number;
  slot: number;
  node: string;
  fault: "corrupt" | "missing" | "wrong";
  repaired: boolean;
}

export interface ScrubReport {
  checkedBytes: number;
  incompleteGroups: number;
  badPages: BadPage[];
}

export interface SalvageReport {
  pools: { pool: string; restartedGroups: number[]; stoppedGroups: number[]; warning: string }[];
}

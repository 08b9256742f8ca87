// Generated from proto/ by `npm run generate`. Do not edit.
// An absent message field is undefined in what we build and null in what we decode, so test it with `!`, `?.` or `??`.

export interface DescribeRequest {
  /** The map is sent only if it is newer than this. */
  knownEpoch: number;
  /** Asks only for the role and the release, which a coordinator that stands by gives too. */
  brief: boolean;
}

export interface Description {
  /** "coordinator", "node" or "gateway". */
  role: string;
  /** Not sent by a gateway, nor by a node that has not registered yet. */
  map?: ClusterMap;
  /** Sent by a coordinator, also when the map is not. */
  clusterId: string;
  /** The coordinator has published no map since it started, or has been superseded, so the nodes may have a newer one. */
  inDoubt: boolean;
  /** The server's own, and the highest level that it knows. Release 0.1.0, of level 1, sends neither. */
  release: string;
  level: number;
}

export type Done = Record<string, never>;

export interface CreatePoolRequest {
  name: string;
  /** Such as "4+2" or "x3". Empty: 4+2, or what fits; in a cluster of `strewn serve`, one that takes writes with a zone down. */
  code: string;
  /** Empty: the best for the cluster. */
  layout: string;
  /** 0: the code's default. */
  pageQuorum: number;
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
  pool?: PoolInfo;
  /** Choices made for the caller, and risks to know of. */
  notes: string[];
}

/** Fields left out keep their value. */
export interface SetPoolRequest {
  name: string;
  /** 0: the code's default. */
  pageQuorum?: number;
  /** Of `stored_bytes`. 0: none. */
  quotaBytes?: number;
}

export interface ChangedPool {
  pool?: PoolInfo;
  /** Effects and risks to know of. */
  notes: string[];
}

export interface RenamePoolRequest {
  name: string;
  newName: string;
}

export interface DeletePoolRequest {
  name: string;
  /** Fail with CONDITION_FAILED if the pool holds an object or a volume. No acknowledged write is then erased. */
  ifEmpty: boolean;
}

export type ListPoolsRequest = Record<string, never>;

export interface PoolList {
  pools: PoolInfo[];
}

export type StatusRequest = Record<string, never>;

export interface ClusterStatus {
  clusterId: string;
  epoch: number;
  /** "healthy" (every page is in place), "degraded", "rebuilding" or "unavailable". */
  health: string;
  nodes: NodeStatus[];
  pools: PoolStatus[];
  rebuild?: RebuildStatus;
  /** Up to 1,000 of the keys that cannot be decoded. */
  lost: LostKey[];
  warnings: string[];
  settings?: Settings;
  /** False while data moves, or is about to, for a new or draining node. */
  balanced: boolean;
  /** 0 if the status came through a gateway of release 0.1.0, which drops all levels and releases. */
  level: number;
  coordinators: CoordinatorStatus[];
}

export interface CoordinatorStatus {
  address: string;
  /** Empty, and 0, if it does not answer. */
  release: string;
  level: number;
}

export interface NodeStatus {
  name: string;
  id: string;
  address: string;
  zone: string;
  /** "up", "down" or "out". */
  state: string;
  draining: boolean;
  capacityBytes: number;
  usedBytes: number;
  /** The slots that it holds, or keeps pages for. A draining or dead node can be removed at 0. */
  slots: number;
  counters?: NodeCounters;
  /** Empty, and 0, if it does not answer. */
  release: string;
  level: number;
  /** Empty, "slow" (it stays up), "failing" or "unreachable". */
  condition: string;
  /** With a condition: "latency", "reads", "writes", "stall", "damage", "read-only", "folder" or "network". */
  cause: string;
  /** The name of its machine, and its folder there. Empty from a node of release 0.1.0. */
  host: string;
  folder: string;
  /** By the coordinator's clock. 0 while it is up, or if that is not known. */
  downSinceMs: number;
  /** By the coordinator's clock. 0 unless it is under maintenance. */
  maintenanceUntilMs: number;
}

/** Totals since the node's process started. */
export interface NodeCounters {
  /** Whole messages, to and from clients and other nodes. */
  receivedBytes: number;
  sentBytes: number;
  /** Pages alone. */
  rebuildReadBytes: number;
  rebuildWrittenBytes: number;
  scrubbedBytes: number;
  requests: number;
  corruptPages: number;
  /** Reads, and first rounds of writes, that it answered for others and did not refuse. Release 0.1.0 does not count them. */
  reads: number;
  writes: number;
  /** The time from their arrival to their answer, summed. */
  readMicros: number;
  writeMicros: number;
}

export interface PoolStatus {
  name: string;
  code: string;
  layout: string;
  health: string;
  groups: number;
  degradedGroups: number;
  rebuildingGroups: number;
  unavailableGroups: number;
  blocks: number;
  /** Users' bytes, before redundancy. */
  storedBytes: number;
  /** The least level of the clients that may use it. */
  level: number;
  /** False while some puts would be refused. A warning says why. */
  writable: boolean;
  /**
   * The worst that the loss of one zone does: "none", "writes-pause" (until other nodes stand in), "writes-stop", "all-stops"
   * or "data-lost". Empty from release 0.1.0.
   */
  zoneLoss: string;
  /** 0: none. */
  quotaBytes: number;
}

/** The rebuild under way, or else the last one that this coordinator saw. */
export interface RebuildStatus {
  active: boolean;
  elapsedMs: number;
  doneBytes: number;
  leftBytes: number;
  /** An estimate; 0 when there is none yet. */
  leftMs: number;
  shares: RebuildShare[];
}

export interface RebuildShare {
  node: string;
  readBytes: number;
  writtenBytes: number;
}

export interface LostKey {
  pool: string;
  /** An object's key or a volume's name. */
  key: string;
}

export interface ScrubRequest {
  /** Empty: every pool. */
  pool: string;
}

export interface ScrubReport {
  checkedBytes: number;
  /** Groups that could not be checked in full, because a holder did not answer. */
  incompleteGroups: number;
  /** Up to 1,000. */
  badPages: BadPage[];
}

export interface BadPage {
  pool: string;
  key: string;
  group: number;
  slot: number;
  node: string;
  /** "corrupt" (fails its checksum), "missing", or "wrong" (disagrees with the other pages). */
  fault: string;
  repaired: boolean;
}

export interface DrainRequest {
  /** A node's name or id, or else a zone, or else a host. */
  node: string;
  /** Takes the node back into use. */
  cancel: boolean;
}

export interface StartMaintenanceRequest {
  /** As in DrainRequest. */
  node: string;
  /** Up to a week. 0: 30 minutes. */
  durationMs: number;
  /** Starts it even if it is not safe. */
  force: boolean;
}

export interface MaintenanceReport {
  nodes: string[];
  untilMs: number;
  /** What would stop without those nodes. Empty if it is safe. */
  risks: string[];
}

export interface EndMaintenanceRequest {
  /** As in DrainRequest. */
  node: string;
}

export interface ForgetRequest {
  /** As in DrainRequest. */
  node: string;
}

export interface SalvageRequest {
  /** Empty: every pool. */
  pool: string;
  /** Reports, and changes nothing. */
  dryRun: boolean;
}

export interface SalvageReport {
  pools: SalvagedPool[];
}

export interface SalvagedPool {
  pool: string;
  restartedGroups: number[];
  /** Groups that stay stopped until there are more nodes. */
  stoppedGroups: number[];
  /** What may be gone. */
  warning: string;
}

export type FinishUpgradeRequest = Record<string, never>;

export interface UpgradePoolRequest {
  name: string;
}

/** Fields left out keep their value. `Settings` explains them. */
export interface SettingsChange {
  rebuildParallelism?: number;
  rebuildBytesPerSecond?: number;
  scrubIntervalMs?: number;
  graceMs?: number;
  uploadExpiryMs?: number;
}

/** Nodes, pools, and where each pool's groups lie. The coordinator owns it; nodes keep and hand out copies. */
export interface ClusterMap {
  clusterId: string;
  /** Raised by each change. */
  epoch: number;
  /** Its last leap, as in a restore, went from the newest epoch known to be in use to this one. Hints: 0 means unknown. */
  leapFrom: number;
  leapTo: number;
  /** In order of number. */
  nodes: NodeEntry[];
  pools: PoolEntry[];
  /** A node erases a pool only when its id is here. */
  deletedPools: number[];
  settings?: Settings;
  /** Where the admin calls are served. */
  coordinators: string[];
  /** The latest coordinator terms that changed the map, oldest first. Empty means unknown: release 0.1 drops it. */
  lineage: TermEntry[];
  /** The least level of its servers. It never falls. 0 means 1, here and wherever a level is stored or sent between servers. */
  level: number;
  /** Then a pool without a code gets one that takes writes with a zone down, and the pool "default" appears by itself. */
  foundedByServe: boolean;
  /** A pool "default" that has since been removed or renamed must not appear again. */
  hadDefaultPool: boolean;
}

/** One spell of one coordinator. It made the maps from this epoch up to the next term's. */
export interface TermEntry {
  fromEpoch: number;
  id: string;
}

export interface NodeEntry {
  /** Never reused. */
  number: number;
  /** Made with the node's folder, so an emptied disk is a new node. */
  id: string;
  name: string;
  address: string;
  /** Empty: the node is a zone of its own. */
  zone: string;
  capacityBytes: number;
  /** "up", "down" (silent, failing or unreachable) or "out" (its slots go to others). */
  state: string;
  draining: boolean;
  /** The last damage for which the node was given new tenures. */
  damageId: string;
  /** As in NodeStatus. Hints: release 0.1 drops them. */
  condition: string;
  cause: string;
  host: string;
  folder: string;
  downSinceMs: number;
  maintenanceUntilMs: number;
  /** The operator has accepted that its maintenance stops writes, so no other node stands in for it. */
  maintenanceForced: boolean;
  /** Left out of the status. The entry stays, since numbers are never reused. */
  forgotten: boolean;
}

export interface PoolEntry {
  /** Never reused. */
  id: number;
  name: string;
  code: string;
  layout: string;
  /** How many pages a write must store. */
  pageQuorum: number;
  groups: number;
  /** The number of the node at each position of the layout. */
  members: number[];
  /** How many equal runs of `members` the layout treats as zones; 0 if it ignores zones. */
  strings: number;
  exceptions: GroupEntry[];
  createdAtMs: number;
  /** The least epoch of its groups. */
  epoch: number;
  /** Clients hold their writes back while the coordinator looks whether the pool is empty. */
  sealed: boolean;
  /** The least level of the clients that may use it. It never falls, and is at most the cluster's. */
  level: number;
  /** No zone gets more slots of a group than writes can do without, even if that leaves the nodes unevenly filled. */
  spreadForWrites: boolean;
  /** 0: none. */
  quotaBytes: number;
  /** The coordinator has found it at its quota, so clients refuse the writes that would add to it. */
  atQuota: boolean;
}

/** Where one group differs from its pool's layout. */
export interface GroupEntry {
  group: number;
  /** The map's epoch when a holder last changed. */
  epoch: number;
  slots: SlotEntry[];
  /** Oldest first. They keep their pages until the group is healthy. */
  formers: FormerHolder[];
}

export interface SlotEntry {
  slot: number;
  node: number;
  /** The epoch at which this holder got the slot; 0 for a holder since the pool's creation. */
  tenure: number;
  /** How the holder becomes a voter: "rebuild", "handover" or "salvage". Empty once it is known to be one. */
  joining: string;
  /** The slots that a rebuild should read first. */
  sources: number[];
}

export interface FormerHolder {
  slot: number;
  node: number;
  tenure: number;
}

/** Cluster-wide settings, which take effect while the cluster runs. */
export interface Settings {
  /** Each node rebuilds up to this many MiB of pages at once. */
  rebuildParallelism: number;
  /** What each node may read plus write for rebuilds; 0 is no limit. */
  rebuildBytesPerSecond: number;
  /** 0 turns scheduled scrubs off. */
  scrubIntervalMs: number;
  /** How long a replaced object's body stays for readers under way. */
  graceMs: number;
  /** How long an upload may go without word from its client. */
  uploadExpiryMs: number;
}

export interface ObjectInfo {
  key: string;
  /** Of the whole object, also when a range was asked for. */
  size: number;
  /** Differs after every put. Compare versions for equality only. */
  version: string;
  metadata: Record<string, string>;
  /** Since 1970, by the writer's clock. */
  modifiedAtMs: number;
}

/** The first message has `start`, the last has `end`, and any may have `data`. One message may have all three. */
export interface PutRequest {
  start?: PutStart;
  /** The next bytes: at most 4 MiB, and best about 1 MiB. */
  data: Uint8Array;
  /** A stream that closes without this stores nothing. */
  end?: PutEnd;
}

export interface PutStart {
  pool: string;
  /** 1 to 1,024 bytes. */
  key: string;
  /** At most 8 KiB in all. */
  metadata: Record<string, string>;
  /** Store only if the object has this version at the commit. */
  ifVersion?: string;
  /** Store only if there is no such object at the commit. */
  ifAbsent: boolean;
}

export interface PutEnd {
  /** The sum of the lengths of all `data`. If it is not, nothing is stored. */
  size: number;
}

export interface PutProgress {
  storedBytes: number;
  /** In the last message only: the put has happened. */
  info?: ObjectInfo;
}

export interface GetRequest {
  pool: string;
  key: string;
  /** At most the object's size. */
  offset: number;
  /** Cut to the object's end. Left out: all the rest. */
  length?: number;
  consistency: number;
}

export interface GetResponse {
  /** In the first message only. */
  info?: ObjectInfo;
  /** The next bytes, in any message: at most 1 MiB. */
  data: Uint8Array;
}

export interface StatRequest {
  pool: string;
  key: string;
  consistency: number;
}

export interface DeleteRequest {
  pool: string;
  key: string;
  /** Delete only if the object has this version. */
  ifVersion?: string;
}

export interface Deleted {
  existed: boolean;
}

export interface ListRequest {
  pool: string;
  prefix: string;
  startAfter: string;
  /** The most objects to return, up to 1,000. 0: 1,000. */
  limit: number;
}

export interface ObjectList {
  /** May be fewer than the limit although there are more. */
  objects: ObjectInfo[];
  /** The `start_after` of the next page. Empty: this is the last. */
  nextStartAfter: string;
}

export interface VolumeInfo {
  name: string;
  size: number;
  pageSize: number;
  /** Reads and writes are atomic within each aligned run of this many bytes. */
  blockSize: number;
}

export interface CreateVolumeRequest {
  pool: string;
  name: string;
  size: number;
  /** Left out: 16 KiB. */
  pageSize?: number;
}

export interface VolumeName {
  pool: string;
  name: string;
}

/** Names one volume, and never a later one with the same name. It works at every gateway, and needs no closing. */
export interface VolumeHandle {
  pool: string;
  name: string;
  id: string;
  /** Lets the handle follow a pool that is renamed. 0: unknown. */
  poolId: number;
}

export interface OpenedVolume {
  handle?: VolumeHandle;
  info?: VolumeInfo;
}

export interface ListVolumesRequest {
  pool: string;
}

export interface ReadVolumeRequest {
  handle?: VolumeHandle;
  offset: number;
  length: number;
  consistency: number;
}

export interface VolumeData {
  /** The next bytes: at most 1 MiB. */
  data: Uint8Array;
}

export interface WriteVolumeRequest {
  handle?: VolumeHandle;
  offset: number;
  /** At most 4 MiB. Cut longer writes at multiples of `block_size`. */
  data: Uint8Array;
}

export interface VolumeRange {
  handle?: VolumeHandle;
  offset: number;
  length: number;
}

export interface StoredRange {
  offset: number;
  length: number;
}

export type Written = Record<string, never>;

/** Every message, by its full name. */
export interface Messages {
  "strewn.v1.DescribeRequest": DescribeRequest;
  "strewn.v1.Description": Description;
  "strewn.v1.Done": Done;
  "strewn.v1.CreatePoolRequest": CreatePoolRequest;
  "strewn.v1.PoolInfo": PoolInfo;
  "strewn.v1.CreatedPool": CreatedPool;
  "strewn.v1.SetPoolRequest": SetPoolRequest;
  "strewn.v1.ChangedPool": ChangedPool;
  "strewn.v1.RenamePoolRequest": RenamePoolRequest;
  "strewn.v1.DeletePoolRequest": DeletePoolRequest;
  "strewn.v1.ListPoolsRequest": ListPoolsRequest;
  "strewn.v1.PoolList": PoolList;
  "strewn.v1.StatusRequest": StatusRequest;
  "strewn.v1.ClusterStatus": ClusterStatus;
  "strewn.v1.CoordinatorStatus": CoordinatorStatus;
  "strewn.v1.NodeStatus": NodeStatus;
  "strewn.v1.NodeCounters": NodeCounters;
  "strewn.v1.PoolStatus": PoolStatus;
  "strewn.v1.RebuildStatus": RebuildStatus;
  "strewn.v1.RebuildShare": RebuildShare;
  "strewn.v1.LostKey": LostKey;
  "strewn.v1.ScrubRequest": ScrubRequest;
  "strewn.v1.ScrubReport": ScrubReport;
  "strewn.v1.BadPage": BadPage;
  "strewn.v1.DrainRequest": DrainRequest;
  "strewn.v1.StartMaintenanceRequest": StartMaintenanceRequest;
  "strewn.v1.MaintenanceReport": MaintenanceReport;
  "strewn.v1.EndMaintenanceRequest": EndMaintenanceRequest;
  "strewn.v1.ForgetRequest": ForgetRequest;
  "strewn.v1.SalvageRequest": SalvageRequest;
  "strewn.v1.SalvageReport": SalvageReport;
  "strewn.v1.SalvagedPool": SalvagedPool;
  "strewn.v1.FinishUpgradeRequest": FinishUpgradeRequest;
  "strewn.v1.UpgradePoolRequest": UpgradePoolRequest;
  "strewn.v1.SettingsChange": SettingsChange;
  "strewn.v1.ClusterMap": ClusterMap;
  "strewn.v1.TermEntry": TermEntry;
  "strewn.v1.NodeEntry": NodeEntry;
  "strewn.v1.PoolEntry": PoolEntry;
  "strewn.v1.GroupEntry": GroupEntry;
  "strewn.v1.SlotEntry": SlotEntry;
  "strewn.v1.FormerHolder": FormerHolder;
  "strewn.v1.Settings": Settings;
  "strewn.v1.ObjectInfo": ObjectInfo;
  "strewn.v1.PutRequest": PutRequest;
  "strewn.v1.PutStart": PutStart;
  "strewn.v1.PutEnd": PutEnd;
  "strewn.v1.PutProgress": PutProgress;
  "strewn.v1.GetRequest": GetRequest;
  "strewn.v1.GetResponse": GetResponse;
  "strewn.v1.StatRequest": StatRequest;
  "strewn.v1.DeleteRequest": DeleteRequest;
  "strewn.v1.Deleted": Deleted;
  "strewn.v1.ListRequest": ListRequest;
  "strewn.v1.ObjectList": ObjectList;
  "strewn.v1.VolumeInfo": VolumeInfo;
  "strewn.v1.CreateVolumeRequest": CreateVolumeRequest;
  "strewn.v1.VolumeName": VolumeName;
  "strewn.v1.VolumeHandle": VolumeHandle;
  "strewn.v1.OpenedVolume": OpenedVolume;
  "strewn.v1.ListVolumesRequest": ListVolumesRequest;
  "strewn.v1.ReadVolumeRequest": ReadVolumeRequest;
  "strewn.v1.VolumeData": VolumeData;
  "strewn.v1.WriteVolumeRequest": WriteVolumeRequest;
  "strewn.v1.VolumeRange": VolumeRange;
  "strewn.v1.StoredRange": StoredRange;
  "strewn.v1.Written": Written;
}

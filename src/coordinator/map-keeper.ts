import type { Settings } from "../base/admin-types.js";
import { Turns } from "../base/concurrency.js";
import { hasCode, messageOf, StrewnError } from "../base/errors.js";
import type { ClusterMap } from "../map/types.js";
import type { MapSource } from "../protocol/proposer.js";
import type { MapStore } from "./map-store.js";

export const DEFAULT_SETTINGS: Settings = {
  rebuildParallelism: 4,
  rebuildBytesPerSecond: 0,
  scrubIntervalMs: 7 * 24 * 3600 * 1000,
  graceMs: 20_000,
  uploadExpiryMs: 60_000,
};

/** A ballot has 30 bits for an epoch. */
export const EPOCH_MAX = 2 ** 30 - 1;

export function outdated(storedEpoch: number, nodeEpoch: number): StrewnError {
  const cause = `the stored map (epoch ${storedEpoch}) is older than a node's (epoch ${nodeEpoch}), as after a restored backup`;
  return new StrewnError("REFUSED", `${cause}; start the coordinator with --restore-from NODE`);
}

/** The one way to change the map: each change is stored, over the very epoch that it was made from, before anyone sees it. */
export class MapKeeper implements MapSource {
  private readonly changes = new Turns();
  private isInDoubt = false;
  private newestAtNodes = 0;

  private constructor(
    private readonly store: MapStore,
    private map: ClusterMap,
  ) {}

  /** Founds a cluster with this id if the store is empty. */
  static async open(store: MapStore, newClusterId: string): Promise<MapKeeper> {
    const stored = await store.load();
    const map = stored ?? {
      clusterId: newClusterId,
      epoch: 1,
      nodes: [],
      pools: [],
      deletedPools: [],
      settings: DEFAULT_SETTINGS,
      coordinators: [],
    };
    if (!stored) await store.save(map, 0);
    return new MapKeeper(store, map);
  }

  current(): ClusterMap {
    return this.map;
  }

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  /** A node has a map with this epoch. */
  noteEpoch(epoch: number): void {
    this.newestAtNodes = Math.max(this.newestAtNodes, epoch);
  }

  /** Why the map must not change, if so: the next epoch would be one that is in use, or too large. */
  obstacle(): StrewnError | undefined {
    if (this.newestAtNodes > this.map.epoch) return outdated(this.map.epoch, this.newestAtNodes);
    if (this.map.epoch < EPOCH_MAX) return undefined;
    return new StrewnError("REFUSED", "the map has used up its epochs; copy the data to a new cluster");
  }

  /** `edit` returns the same map to change nothing. */
  change(edit: (map: ClusterMap) => ClusterMap): Promise<ClusterMap> {
    return this.changes.run("", async () => {
      if (this.isInDoubt) await this.reload();
      const edited = edit(this.map);
      if (edited === this.map) return edited;
      const obstacle = this.obstacle();
      if (obstacle) throw obstacle;
      const next = { ...edited, epoch: this.map.epoch + 1 };
      await this.store.save(next, this.map.epoch).catch((cause: unknown) => {
        this.isInDoubt = true;
        if (hasCode(cause, "CONDITION_FAILED")) throw new StrewnError("UNAVAILABLE", `${cause.message}; try again`);
        throw new StrewnError("OUTCOME_UNKNOWN", `the map may or may not have been stored: ${messageOf(cause)}`, { cause });
      });
      return (this.map = next);
    });
  }

  private async reload(): Promise<void> {
    const stored = await this.store.load();
    if (stored && stored.epoch > this.map.epoch) this.map = stored;
    this.isInDoubt = false;
  }
}

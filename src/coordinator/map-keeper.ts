import type { Settings } from "../base/admin-types.js";
import { Turns } from "../base/concurrency.js";
import { messageOf, StrewnError } from "../base/errors.js";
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

/** The one way to change the map: each change is stored, over the very epoch that it was made from, before anyone sees it. */
export class MapKeeper implements MapSource {
  private readonly changes = new Turns();
  private isInDoubt = false;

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

  /** `edit` returns the same map to change nothing. */
  change(edit: (map: ClusterMap) => ClusterMap): Promise<ClusterMap> {
    return this.changes.run("", async () => {
      if (this.isInDoubt) this.map = (await this.store.load()) ?? this.map;
      this.isInDoubt = false;
      const edited = edit(this.map);
      if (edited === this.map) return edited;
      const next = { ...edited, epoch: this.map.epoch + 1 };
      await this.store.save(next, this.map.epoch).catch((cause: unknown) => {
        this.isInDoubt = true;
        throw new StrewnError("OUTCOME_UNKNOWN", `the map may or may not have been stored: ${messageOf(cause)}`, { cause });
      });
      return (this.map = next);
    });
  }
}

import { join } from "node:path";
import type { NodeCounters } from "../base/admin-types.js";
import type { ClusterMap } from "../map/types.js";
import type { DiskStore } from "../storage/disk-store.js";
import { isPresent } from "../storage/files.js";
import { FolderLostError, type FolderWatch } from "../storage/folder-watch.js";
import { probeDisk } from "../storage/probe.js";
import { DamageError } from "../storage/seal.js";
import type { MonitoredDisk } from "./disk-monitor.js";

/** An open store would go on writing to these after they were removed. */
const STORE_PARTS = ["level/CURRENT", "segments"];

export interface DiskParts {
  path: string;
  watch: FolderWatch;
  counters: NodeCounters;
  /** Undefined while it is closed. */
  store(): DiskStore | undefined;
  map(): ClusterMap | undefined;
}

/** A real folder, as its monitor sees it. A store whose files are gone is stopped, so that it acknowledges nothing more. */
export function monitoredDisk({ path, watch, counters, store, map }: DiskParts): MonitoredDisk {
  return {
    async inspect() {
      const opened = store();
      const present = await Promise.all(STORE_PARTS.map((part) => isPresent(join(path, part)).catch(() => true)));
      try {
        await watch.verify();
      } catch (error) {
        if (error instanceof FolderLostError) store()?.journal.fail(error);
        throw error;
      }
      if (present.includes(false)) opened?.journal.fail(new DamageError(`${STORE_PARTS[present.indexOf(false)]} is gone`));
      await watch.checkWritable();
    },
    probe: () => probeDisk(path),
    async commit() {
      const journal = store()?.journal;
      // The store reports its own failure.
      return journal
        ? journal.tick().then(
            () => true,
            () => false,
          )
        : false;
    },
    stalledMs: () => store()?.stalledMs() ?? 0,
    // One bad sector may be read many times, but its page is counted as corrupt once.
    unreadablePages: () => Math.min(store()?.failedReads ?? 0, counters.corruptPages),
    isCompared: () => map()?.nodes.some(({ condition }) => condition === "slow") ?? false,
  };
}

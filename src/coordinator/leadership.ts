import type { ClusterMap } from "../map/types.js";
import { Folder } from "../storage/folder.js";
import type { Coordinator } from "./coordinator.js";
import { LevelMapStore } from "./map-store.js";
import { startTerm, type TermOptions } from "./term.js";

export interface LeadershipOptions extends TermOptions {
  /** Where others call this process. */
  address: string;
}

/** A process's standing among the cluster's coordinators. */
export interface Leadership {
  /** Undefined while it stands by. */
  active(): Coordinator | undefined;
  /** Of whichever coordinator is active, if that is known. */
  activeAddress(): string | undefined;
  /** What a standby last saw in the store. */
  readonly lastMap?: ClusterMap;
  /** Active, or ready to take over. */
  isHealthy(): boolean;
  stop(): Promise<void>;
}

/** Of a process that is starting or stopping. */
export const NO_LEADERSHIP: Leadership = {
  active: () => undefined,
  activeAddress: () => undefined,
  isHealthy: () => false,
  stop: () => Promise.resolve(),
};

/** The only coordinator, with the map in a folder. */
export async function leadAlone(dir: string, options: LeadershipOptions): Promise<Leadership> {
  const folder = await Folder.open(dir, "coordinator", options.requireExisting && !options.restore);
  const closers = [() => folder.close()];
  const stop = async (): Promise<void> => {
    for (const close of closers.splice(0)) await close();
  };
  try {
    const store = await LevelMapStore.open(folder);
    closers.unshift(() => store.close());
    const term = await startTerm(store, [options.address], options);
    closers.unshift(() => term.stop());
    return { active: () => term.coordinator, activeAddress: () => options.address, isHealthy: () => true, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

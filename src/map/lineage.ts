// Tells maps of one history from those of another, such as a coordinator started from a backup would make.

import type * as wire from "../base/generated/internal.js";
import { levelOf } from "../base/release.js";
import type { ClusterMap, TermEntry } from "./types.js";

const TERMS_MAX = 64;

/** Names one map: a coordinator gives each epoch to one map in its term. The term is empty if it is unknown. */
export type MapVersion = wire.MapVersion;

export const NO_VERSION: MapVersion = { epoch: 0, term: "", level: 0 };

export function versionOf(map: ClusterMap | undefined): MapVersion {
  return map ? { epoch: map.epoch, term: termAt(map, map.epoch), level: levelOf(map) } : NO_VERSION;
}

export function isSameVersion(a: MapVersion, b: MapVersion): boolean {
  return a.epoch === b.epoch && a.term === b.term;
}

/** The lineage of the map that this term makes next. */
export function nextLineage({ lineage = [], epoch }: ClusterMap, term: string): TermEntry[] {
  return lineage.at(-1)?.id === term ? lineage : [...lineage, { fromEpoch: epoch + 1, id: term }].slice(-TERMS_MAX);
}

/**
 * Whether the map is, or may be, that version or one made from it. Where a lineage is silent, the epochs decide.
 * A map whose level has fallen has been through an older release, which drops the fields that it does not know.
 */
export function descendsFrom(map: ClusterMap, { epoch, term, level }: MapVersion): boolean {
  if (levelOf(map) < level) return false;
  const own = termAt(map, epoch);
  return epoch <= map.epoch && (own === term || own === "" || term === "");
}

/** Whether a process that has `current` should take `next` in its place. */
export function supersedes(next: ClusterMap, current: ClusterMap): boolean {
  return next.clusterId === current.clusterId && next.epoch > current.epoch && descendsFrom(next, versionOf(current));
}

/**
 * Whether the cluster went on from where this proposal leapt, and not by it. It was then never published, though its epoch is
 * the higher and its lineage is silent.
 */
export function isAbandoned({ leapFrom = 0, leapTo = 0 }: ClusterMap, used: ClusterMap | undefined): boolean {
  return used !== undefined && leapFrom < used.epoch && used.epoch < leapTo;
}

function termAt({ lineage }: ClusterMap, epoch: number): string {
  return lineage?.findLast(({ fromEpoch }) => fromEpoch <= epoch)?.id ?? "";
}

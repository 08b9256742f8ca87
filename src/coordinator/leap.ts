import type { Random } from "../base/clock.js";
import { StrewnError } from "../base/errors.js";
import { editGroups } from "../map/edits.js";
import { groupViews } from "../map/groups.js";
import type { ClusterMap, GroupEntry } from "../map/types.js";

/** A ballot has 30 bits for an epoch. */
export const EPOCH_MAX = 2 ** 30 - 1;
/** Another coordinator may have shown an absent node epochs that we cannot see. It cannot have got this far. */
export const EPOCH_LEAP = 2 ** 18;

export interface SeenEpochs {
  /** Of any map, stored or proposed. */
  highest: number;
  /** Of the newest that a node was found to use. */
  used: number;
}

/**
 * The map, made to outrank whatever the nodes that were not heard may have. Its lineage starts afresh, so that they take it.
 * The leap is partly random, so that two leaps from one copy end far apart. Every group takes the new epoch too, since a
 * holder that has an unseen one would refuse the group's old epoch for ever.
 */
export function afterLeap(map: ClusterMap, seen: SeenEpochs, random: Random): ClusterMap {
  const epoch = Math.max(map.epoch, seen.highest) + EPOCH_LEAP + Math.floor(random() * EPOCH_LEAP);
  if (epoch >= EPOCH_MAX) throw new StrewnError("REFUSED", "the map has too few epochs left; copy the data to a new cluster");
  const edit = (entry: GroupEntry): GroupEntry => ({ ...entry, epoch });
  const edits = map.pools.flatMap((pool) => groupViews(pool).map(({ group }) => ({ pool, group, edit })));
  return { ...editGroups(map, edits), epoch, lineage: [], leapFrom: seen.used, leapTo: epoch };
}

// Keeps the map small enough to store and to send. Each change of a holder makes it larger, so healing needs room too.

import { formatSize } from "../base/format.js";
import { codec } from "../base/schema.js";
import { parseCode } from "../coding/code.js";
import { sum } from "../coding/lists.js";
import { editGroups, type GroupEdit } from "../map/edits.js";
import { groupView, isUp, poolById } from "../map/groups.js";
import { isStaying } from "../map/shares.js";
import type { ClusterMap, PoolEntry } from "../map/types.js";
import { byZone } from "../map/zones.js";
import { MAP_BYTES_MAX } from "../rpc/channel.js";
import { mapCodec } from "../storage/folder.js";
import type { MapLimit, MapStore } from "./map-store.js";

/** What a change is for. The more urgent it is, the more of a limit it may fill. */
export type Purpose = "pool" | "move" | "rebuild" | "rejoin" | "any";

/** The rest is for what cannot go in steps: a damaged node's rejoining or a salvage, and then the nodes' states. */
const FILL_MAX: Record<Purpose, number> = { pool: 0.9, move: 0.9, rebuild: 0.9, rejoin: 0.98, any: 1 };
/** Moves are measured as they are made, so unlike a new pool they need not be ruled out by a forecast alone. */
const MOVE_RESERVE_FILL_MAX = 0.4;
/** Status warns a little before moves stop. */
const WARNING_MARGIN = 0.01;
/** The least share of all slots that a new pool must leave free to move, for the disks that are replaced over the years. */
const TURNOVER_SHARE_MIN = 0.25;
/** A step that does not fit is cut by this factor. Each try may compress the whole map. */
const STEP_SHRINK = 4;

const poolCodec = codec<PoolEntry>("strewn.v1.PoolEntry");
const POOL_FRAME_BYTES = 5;
const poolBytes = new WeakMap<PoolEntry, number>();

/** A heartbeat's reply may carry two maps. */
const MESSAGE_LIMIT: MapLimit = {
  name: "a message",
  bytesMax: MAP_BYTES_MAX / 2 - (1 << 20),
  slotBytes: 22,
  bytesOf: encodedBytes,
  cure: "remove pools that are not needed",
};

export class MapRoom {
  constructor(private readonly store: Pick<MapStore, "limitFor">) {}

  /** Why a change for this purpose must not make this map, with the cure; undefined if it may. */
  shortage(map: ClusterMap, purpose: Purpose, margin = 0): string | undefined {
    for (const limit of [MESSAGE_LIMIT, this.store.limitFor?.(map) ?? []].flat()) {
      const allowedBytes = limit.bytesMax * (FILL_MAX[purpose] - margin) - reserveBytes(map, purpose, limit);
      if (encodedBytes(map) <= allowedBytes) continue;
      const bytes = limit.bytesOf(map);
      if (bytes <= allowedBytes) continue;
      const kept = purpose === "any" ? "" : `, and ${formatSize(limit.bytesMax - allowedBytes)} must stay free for healing`;
      return `it needs ${formatSize(bytes)} of the ${formatSize(limit.bytesMax)} that ${limit.name} allows${kept}; ${limit.cure}`;
    }
    return undefined;
  }

  /** A map that is too large already may still shrink. */
  overflow(before: ClusterMap, after: ClusterMap): string | undefined {
    return encodedBytes(after) > encodedBytes(before) ? this.shortage(after, "any") : undefined;
  }

  /**
   * `after`, or `before` with as many of its changed groups as fit, those nearest to loss first. A group's entry shrinks again
   * once it is healthy, which makes room for the next step.
   */
  step(before: ClusterMap, after: ClusterMap, purpose: "move" | "rebuild"): ClusterMap {
    if (after === before || !this.shortage(after, purpose)) return after;
    const edits = changedGroups(before, after);
    const withFirst = (count: number): ClusterMap => editGroups(before, edits.slice(0, count));
    if (this.shortage(withFirst(1), purpose)) return before;
    for (let count = edits.length; ;) {
      count = Math.ceil(count / STEP_SHRINK);
      const step = withFirst(count);
      if (count <= 1 || !this.shortage(step, purpose)) return step;
    }
  }

  warnings(map: ClusterMap): string[] {
    const noRebuilds = this.shortage(map, "rebuild", WARNING_MARGIN);
    if (noRebuilds) return [`the map is full, so the rebuilds of more groups wait: ${noRebuilds}`];
    const noMoves = this.shortage(map, "move", WARNING_MARGIN);
    return noMoves ? [`the map is nearly full, so rebalancing and draining wait: ${noMoves}`] : [];
  }
}

/** Never less than the encoding's length. Pools that have not changed are not encoded again. */
function encodedBytes(map: ClusterMap): number {
  const bytesOf = (pool: PoolEntry): number => {
    const bytes = poolBytes.get(pool) ?? poolCodec.encode(pool).length + POOL_FRAME_BYTES;
    poolBytes.set(pool, bytes);
    return bytes;
  };
  return mapCodec.encode({ ...map, pools: [] }).length + sum(map.pools.map(bytesOf));
}

/** Room to lose the largest zone, whose slots take twice their bytes until they are rebuilt. A new pool leaves room to add one too. */
function reserveBytes(map: ClusterMap, purpose: Purpose, { bytesMax, slotBytes }: MapLimit): number {
  if (purpose !== "pool" && purpose !== "move") return 0;
  const capacities = byZone(map.nodes.filter(isStaying)).map((zone) => sum(zone.map((node) => node.capacityBytes)));
  const zoneShare = Math.max(0, ...capacities) / Math.max(1, sum(capacities));
  const allSlotsBytes = slotBytes * sum(map.pools.map(({ groups, code }) => groups * parseCode(code).width));
  const bytesFor = (share: number): number => allSlotsBytes * Math.min(1, share);
  if (purpose === "move") return Math.min(bytesFor(2 * zoneShare), bytesMax * MOVE_RESERVE_FILL_MAX);
  return bytesFor(2 * zoneShare + Math.max(zoneShare, TURNOVER_SHARE_MIN));
}

/** Those with the most absent holders first. */
function changedGroups(before: ClusterMap, after: ClusterMap): GroupEdit[] {
  const edits = after.pools.flatMap(({ id, exceptions }) => {
    const pool = poolById(before, id) as PoolEntry;
    const unchanged = new Set(pool.exceptions);
    return exceptions
      .filter((entry) => !unchanged.has(entry))
      .map((entry) => {
        const absent = groupView(pool, entry.group).slots.filter(({ node }) => !isUp(before, node)).length;
        return { pool, group: entry.group, edit: () => entry, absent };
      });
  });
  return edits.sort((a, b) => b.absent - a.absent);
}

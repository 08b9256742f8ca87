import { type Code, parseCode } from "../coding/code.js";
import { minBy, sum } from "../coding/lists.js";
import { binomial } from "../layout/arithmetic.js";
import { type Groups, loads, pairCounts, pairRange } from "../layout/measure.js";
import { groupViews, replyQuorum } from "../map/groups.js";
import { lossesBorne } from "../map/quorums.js";
import type { ClusterMap, PoolEntry } from "../map/types.js";
import { byZone } from "../map/zones.js";
import type { Assumptions } from "./assumptions.js";
import { Exposure } from "./exposure.js";
import { survivableSets } from "./grid-losses.js";
import { blockUnavailability, pageUnavailability, rebuildSeconds, responseTimes, unavailability } from "./performance.js";
import { busiestShare, busiestWork, forecastRebuild, type RebuildForecast } from "./rebuild.js";
import { lifetime } from "./reliability.js";

/** Each of these is given twice: until pages are lost, and until a group stops for want of pages or of a quorum. */
export interface ByHarm {
  loss: number;
  stop: number;
}

/** The figures of one code on one layout. A time is Infinity where the workload saturates a node. */
export interface Assessment {
  code: string;
  layout: string;
  /** What the pool holds when its first node is full. */
  usableBytes: number;
  /** The fullest node's use of its capacity, over the cluster's. */
  imbalance: number;
  pairCount: { min: number; max: number };
  nodesSurvived: ByHarm;
  zonesSurvived: ByHarm;
  /** The busiest survivor's fractions of all that is read and written, and the time from start to end. */
  rebuild: { readShare: number; writeShare: number; seconds: number; needsNewNode: boolean };
  /** The degraded read is at the busiest survivor of one failure. */
  responseMs: { read: number; write: number; degradedRead: number };
  /** The chance that a consistent read fails, and that one page can be neither read nor decoded. */
  unavailability: { read: number; page: number };
  years: ByHarm;
  /** If every recovery took `replaceHours`, so that a fast rebuild were worth nothing. */
  yearsToLossAtFixedRepair: number;
}

export function holdersOf(pool: PoolEntry): number[][] {
  return groupViews(pool).map((view) => view.slots.map((slot) => slot.node));
}

/** Every node of the map must be up, and have a capacity. */
export function assess(map: ClusterMap, pool: PoolEntry, assumptions: Assumptions): Assessment {
  const code = parseCode(pool.code);
  const groups = holdersOf(pool);
  const load = loads(groups, map.nodes.length);
  const fullest = minBy(map.nodes, (node) => node.capacityBytes / load[node.number])!;
  const slotBytes = fullest.capacityBytes / load[fullest.number];
  const forecast = forecastRebuild(map, pool, load.indexOf(Math.max(...load)));
  const { utilisation, ...responseMs } = response(code, forecast, assumptions);
  const workSeconds = (busiestWork(forecast) * slotBytes * assumptions.fullness) / assumptions.nodeBytesPerSecond;
  const rebuild = {
    readShare: busiestShare(forecast.reads),
    writeShare: busiestShare(forecast.writes),
    seconds: rebuildSeconds(workSeconds, Math.max(1, map.nodes.length - 1), utilisation, 1),
    needsNewNode: map.nodes.length === code.width,
  };
  const recoveryHours = (rebuild.needsNewNode ? assumptions.replaceHours : assumptions.outAfterHours) + rebuild.seconds / 3600;
  return {
    code: pool.code,
    layout: pool.layout,
    usableBytes: Math.floor(slotBytes * pool.groups * code.dataPages),
    imbalance: sum(map.nodes.map((node) => node.capacityBytes)) / (slotBytes * sum(load)),
    pairCount: pairRange(pairCounts(groups, map.nodes.length)),
    nodesSurvived: { loss: code.tolerance, stop: lossesBorne(code) },
    rebuild,
    responseMs,
    unavailability: unavailabilityOf(code, assumptions.downChance),
    ...reliability(map, groups, code, recoveryHours, assumptions),
  };
}

function response(code: Code, forecast: RebuildForecast, { requestsPerSecond, readFraction, readMs, writeMs }: Assumptions) {
  const readsPerMs = (requestsPerSecond / 1000) * readFraction;
  const updatesPerMs = requestsPerSecond / 1000 - readsPerMs;
  const load = { readsPerMs, updatesPerMs, updateWidth: 1 + code.tolerance, readMs, writeMs };
  const healthy = responseTimes(load);
  const degraded = responseTimes({ ...load, readsPerMs: readsPerMs * (1 + Math.max(...forecast.reads) / forecast.lostSlots) });
  return { utilisation: healthy.utilisation, read: healthy.readMs, write: healthy.writeMs, degradedRead: degraded.readMs };
}

function unavailabilityOf(code: Code, p: number): Assessment["unavailability"] {
  const { width, gridSide } = code;
  if (gridSide === 0) {
    return { read: blockUnavailability(width, lossesBorne(code), p), page: pageUnavailability(width, code.tolerance, p) };
  }
  const survivable = survivableSets(gridSide);
  const stopping = (down: number) => binomial(width, down) - (width - down >= replyQuorum(width) ? (survivable[down] ?? 0) : 0);
  // A data page is read from its holder, its row or its column.
  return { read: unavailability(width, p, stopping), page: p * blockUnavailability(gridSide, 0, p) ** 2 };
}

function reliability(map: ClusterMap, groups: Groups, code: Code, recoveryHours: number, assumptions: Assumptions) {
  const zones = byZone(map.nodes).map((zone) => zone.map((node) => node.number));
  const [loss, stop] = (["loss", "stop"] as const).map((harm) => new Exposure(groups, zones, code, harm));
  const yearsToLoss = lifetime(loss, assumptions);
  return {
    zonesSurvived: { loss: loss.zonesSurvived(), stop: stop.zonesSurvived() },
    years: { loss: yearsToLoss(recoveryHours), stop: lifetime(stop, assumptions)(recoveryHours) },
    yearsToLossAtFixedRepair: yearsToLoss(assumptions.replaceHours),
  };
}

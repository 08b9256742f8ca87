import type { ClusterStatus, NodeCounters, NodeStatus } from "../../base/admin-types.js";
import type { Clock } from "../../base/clock.js";
import { sum } from "../../coding/lists.js";
import { eventsBetween, type ClusterEvent } from "./events.js";

export const HISTORY_MS = 3_600_000;
/** Samples start close together, so that a new history soon has something to show. */
const [SAMPLE_GAP_MS_MIN, SAMPLE_GAP_MS_MAX] = [3000, 30_000];
/** A longer silence, as of a process that was suspended, is a gap in the charts. */
const SILENCE_MS_MAX = 3 * SAMPLE_GAP_MS_MAX;
const EVENTS_MAX = 12;

/** A figure that is not known is absent. Rates and times are means since the sample before. */
export interface Sample {
  /** By the clock's `elapsed`. */
  at: number;
  receivedPerSecond?: number;
  sentPerSecond?: number;
  readMs?: number;
  writeMs?: number;
  usedBytes?: number;
  storedBytes?: number;
}

/** What successive statuses have shown: samples of the last hour, and the last events. */
export class History {
  readonly samples: Sample[] = [];
  /** Newest first. */
  readonly events: (ClusterEvent & { at: number })[] = [];
  readonly startedAt: number;
  private latest: ClusterStatus | undefined;
  /** Of the last sample, if that had a status. */
  private sampledNodes: NodeStatus[] = [];
  /** By id: what each node that is not out held when it last answered. */
  private usedBytes = new Map<string, number>();

  constructor(readonly clock: Pick<Clock, "elapsed">) {
    this.startedAt = clock.elapsed();
  }

  get isSampleDue(): boolean {
    const now = this.clock.elapsed();
    const gapMs = Math.min(SAMPLE_GAP_MS_MAX, Math.max(SAMPLE_GAP_MS_MIN, (now - this.startedAt) / 10));
    return now - (this.samples.at(-1)?.at ?? -Infinity) >= gapMs;
  }

  /** Takes each status in order, and undefined for one that could not be had. */
  note(status: ClusterStatus | undefined): void {
    const at = this.clock.elapsed();
    if (status && this.latest) {
      this.events.unshift(...eventsBetween(this.latest, status).map((event) => ({ ...event, at })));
      this.events.splice(EVENTS_MAX);
    }
    this.latest = status ?? this.latest;
    if (this.isSampleDue) this.sample(at, status);
  }

  private sample(at: number, status: ClusterStatus | undefined): void {
    const { samples } = this;
    const lastAt = samples.at(-1)?.at ?? at;
    if (at - lastAt > SILENCE_MS_MAX) {
      samples.push({ at: lastAt });
      this.sampledNodes = [];
    }
    samples.push(status ? { at, ...activity(this.sampledNodes, status.nodes, at - lastAt), ...this.space(status) } : { at });
    this.sampledNodes = status?.nodes ?? [];
    while (samples[0].at < at - HISTORY_MS) samples.shift();
  }

  private space({ nodes, pools, health }: ClusterStatus): Partial<Sample> {
    const usedBy = (node: NodeStatus): number => (hasAnswered(node) ? node.usedBytes : (this.usedBytes.get(node.id) ?? 0));
    this.usedBytes = new Map(nodes.filter(({ state }) => state !== "out").map((node) => [node.id, usedBy(node)]));
    if (!nodes.some(hasAnswered)) return {};
    // A group whose holders are all silent would count as empty.
    const storedBytes = health === "unavailable" ? undefined : sum(pools.map((pool) => pool.storedBytes));
    return { usedBytes: sum([...this.usedBytes.values()]), storedBytes };
  }
}

function hasAnswered({ release }: NodeStatus): boolean {
  return release !== "";
}

/** Of the nodes that answered both times. One whose counters have fallen has restarted, and what it did is not known. */
function activity(before: NodeStatus[], after: NodeStatus[], elapsedMs: number): Partial<Sample> {
  const earlier = new Map(before.filter(hasAnswered).map(({ id, counters }) => [id, counters]));
  const pairs = after.filter(hasAnswered).flatMap(({ id, counters: now }) => {
    const then = earlier.get(id);
    const fields = Object.keys(now) as (keyof NodeCounters)[];
    return then && fields.every((field) => now[field] >= then[field]) ? [{ then, now }] : [];
  });
  if (pairs.length === 0) return {};
  const gain = (field: keyof NodeCounters): number => sum(pairs.map(({ then, now }) => now[field] - then[field]));
  const meanMs = (micros: number, count: number): number | undefined => (count > 0 ? micros / count / 1000 : undefined);
  return {
    receivedPerSecond: (1000 * gain("receivedBytes")) / elapsedMs,
    sentPerSecond: (1000 * gain("sentBytes")) / elapsedMs,
    readMs: meanMs(gain("readMicros"), gain("reads")),
    writeMs: meanMs(gain("writeMicros"), gain("writes")),
  };
}

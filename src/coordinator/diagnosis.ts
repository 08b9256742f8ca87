import type { NodeCause, NodeCondition } from "../base/admin-types.js";
import type { Clock } from "../base/clock.js";
import { membersOf } from "../map/majority.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";
import type { Heartbeat } from "../rpc/services.js";

/** A node that is not heard for this long gives no evidence. */
const HEARD_WITHIN_MS = 2500;
/** A disk turns slow above both a time and a multiple of its peers' median, and recovers below half of either. */
const [SLOW_ABOVE_MS, SLOW_TIMES_MEDIAN] = [100, 4];
/** Several probes in a row must agree. */
const PACE_HOLDS_MS = 4000;
/** Pings that were lost before a node ran again must not count against it. */
const STEADY_AFTER_MS = 6000;
/** With no witness left, as when they are of release 0.1, a heartbeat is the best evidence that there is. */
const UNWITNESSED_MS_MAX = 10_000;
/** An unreachable node that is out and has been stopped for this long is no longer pinged. */
const FORGET_AFTER_MS = 600_000;
const RELAPSE_WITHIN_MS_MIN = 60_000;

export interface Verdict {
  condition: NodeCondition;
  cause: NodeCause;
}

const SOUND: Verdict = { condition: "", cause: "" };
const SLOW: Verdict = { condition: "slow", cause: "latency" };
const UNREACHABLE: Verdict = { condition: "unreachable", cause: "network" };

/** What is known of one node. */
interface Chart {
  beat?: Pick<Heartbeat, "address" | "disk" | "reach">;
  heardAt: number;
  /** Since when it has been heard without a gap or a fault. */
  steadySince: number;
  fault: NodeCause;
  isSlow: boolean;
  /** Since when its probes have contradicted `isSlow`. */
  paceChangedAt?: number;
  isUnreachable: boolean;
  witnessedAt: number;
  /** Its time as failing or unreachable, summed over relapses. */
  sickMs: number;
  sickAt: number;
}

/** Weighs what nodes report of their disks and of each other. It judges by comparison, so trouble that all share marks none. */
export class Diagnosis {
  private readonly charts = new Map<number, Chart>();
  private reviewedAt: number;
  private medianProbeMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly outAfterMs: number,
  ) {
    this.reviewedAt = clock.elapsed();
  }

  hear(node: NodeEntry, { address, disk, reach }: Heartbeat): void {
    const now = this.clock.elapsed();
    const chart = this.chartOf(node);
    // The coordinator has just reached it at a new address.
    const hasMoved = address !== (chart.beat?.address ?? node.address);
    if (hasMoved) chart.isUnreachable = false;
    if (hasMoved || disk?.fault || !this.isHeard(chart)) chart.steadySince = now;
    chart.beat = { address, disk, reach };
    chart.heardAt = now;
    chart.fault = disk?.fault ?? "";
  }

  verdictOn(node: NodeEntry): Verdict {
    const { fault, isUnreachable, isSlow } = this.chartOf(node);
    return fault ? { condition: "failing", cause: fault } : isUnreachable ? UNREACHABLE : isSlow ? SLOW : SOUND;
  }

  /** It is failing or unreachable, whatever its heartbeats say. */
  isUnusable(node: NodeEntry): boolean {
    const { fault, isUnreachable } = this.chartOf(node);
    return fault !== "" || isUnreachable;
  }

  /** A store that opens again, or a process that starts again, does not set this back. */
  unusableMs(node: NodeEntry): number {
    return this.isUnusable(node) ? this.chartOf(node).sickMs : 0;
  }

  /** The figures or the error behind a verdict. */
  evidenceOn(node: NodeEntry): string {
    const disk = this.chartOf(node).beat?.disk;
    if (node.condition === "slow" && disk)
      return `a write and a read take ${disk.probeMs} ms, and ${this.medianProbeMs} ms on others`;
    return node.condition === "failing" ? (disk?.detail ?? "") : "";
  }

  /** The nodes that reach few of the nodes that they ping, although those are up. */
  cutOff(map: ClusterMap): NodeEntry[] {
    return this.heardIn(map).filter((node) => {
      const { reached = [], unreached = [] } = this.chartOf(node).beat?.reach ?? {};
      const missed = unreached.filter((number) => map.nodes[number]?.state === "up" && this.isSteady(map.nodes[number]));
      return missed.length > Math.max(1, reached.length);
    });
  }

  review(map: ClusterMap): void {
    const now = this.clock.elapsed();
    this.reviewPace(map);
    this.reviewReach(map);
    for (const node of map.nodes) {
      const chart = this.chartOf(node);
      const stoppedMs = node.state === "out" ? now - chart.heardAt : 0;
      if (stoppedMs > HEARD_WITHIN_MS) chart.fault = "";
      if (stoppedMs > FORGET_AFTER_MS) chart.isUnreachable = false;
      if (!this.isUnusable(node)) continue;
      if (now - chart.sickAt > Math.max(RELAPSE_WITHIN_MS_MIN, this.outAfterMs)) chart.sickMs = 0;
      // A longer gap is our own stall.
      chart.sickMs += Math.min(HEARD_WITHIN_MS, now - this.reviewedAt);
      chart.sickAt = now;
    }
    this.reviewedAt = now;
  }

  private reviewPace(map: ClusterMap): void {
    const now = this.clock.elapsed();
    const probeMs = (node: NodeEntry): number => this.chartOf(node).beat?.disk?.probeMs ?? 0;
    const timed = this.heardIn(map).filter((node) => probeMs(node) > 0 && !this.isUnusable(node));
    const times = timed.map(probeMs).sort((a, b) => a - b);
    this.medianProbeMs = times[Math.floor((times.length - 1) / 2)] ?? 0;
    for (const node of map.nodes) {
      const chart = this.chartOf(node);
      const limitMs = Math.max(SLOW_ABOVE_MS, SLOW_TIMES_MEDIAN * this.medianProbeMs) / (chart.isSlow ? 2 : 1);
      const looksSlow = timed.includes(node) && probeMs(node) > limitMs;
      chart.paceChangedAt = looksSlow === chart.isSlow ? undefined : (chart.paceChangedAt ?? now);
      if (now - (chart.paceChangedAt ?? now) >= PACE_HOLDS_MS)
        Object.assign(chart, { isSlow: looksSlow, paceChangedAt: undefined });
    }
  }

  private reviewReach(map: ClusterMap): void {
    const now = this.clock.elapsed();
    /** By node number: the witnesses that reach it, less those that do not. */
    const margins = new Map<number, number>();
    for (const witness of this.heardIn(map)) {
      const { reached = [], unreached = [] } = this.chartOf(witness).beat?.reach ?? {};
      for (const number of reached) margins.set(number, (margins.get(number) ?? 0) + 1);
      for (const number of unreached) margins.set(number, (margins.get(number) ?? 0) - 1);
    }
    const members = membersOf(map);
    const accused = members.filter((node) => (margins.get(node.number) ?? 0) < 0 && this.isSteady(node));
    // When half of the nodes look unreachable, the witnesses are as likely to be at fault.
    if (accused.length * 2 < members.length) for (const node of accused) this.chartOf(node).isUnreachable = true;
    for (const node of map.nodes) {
      const chart = this.chartOf(node);
      const margin = margins.get(node.number);
      if (margin !== undefined || !chart.isUnreachable) chart.witnessedAt = now;
      if ((margin ?? 0) > 0 || now - chart.witnessedAt > UNWITNESSED_MS_MAX) chart.isUnreachable = false;
    }
  }

  private heardIn(map: ClusterMap): NodeEntry[] {
    return membersOf(map).filter((node) => this.isHeard(this.chartOf(node)));
  }

  private isHeard({ beat, heardAt }: Chart): boolean {
    return beat !== undefined && this.clock.elapsed() - heardAt <= HEARD_WITHIN_MS;
  }

  private isSteady(node: NodeEntry): boolean {
    const chart = this.chartOf(node);
    return this.isHeard(chart) && chart.heardAt - chart.steadySince >= STEADY_AFTER_MS;
  }

  /** A new coordinator starts from the verdicts in the map. */
  private chartOf({ number, condition, cause }: NodeEntry): Chart {
    let chart = this.charts.get(number);
    if (chart) return chart;
    const now = this.clock.elapsed();
    chart = {
      ...{ heardAt: now, steadySince: now, witnessedAt: now, sickMs: 0, sickAt: -Infinity },
      fault: (condition === "failing" && cause) || "",
      isSlow: condition === "slow",
      isUnreachable: condition === "unreachable",
    };
    this.charts.set(number, chart);
    return chart;
  }
}

import type { NodeCounters, RebuildStatus } from "../base/admin-types.js";
import type { Clock } from "../base/clock.js";
import { bytesLeft } from "../model/cluster-status.js";
import { sum } from "../coding/lists.js";
import type { Survey } from "../protocol/proposer/survey.js";

/** Follows a rebuild by the nodes' own counters. */
export class RebuildProgress {
  status: RebuildStatus = { active: false, elapsedMs: 0, doneBytes: 0, leftBytes: 0, leftMs: 0, shares: [] };
  private startedAt = 0;
  private readonly counters = new Map<number, NodeCounters>();
  private readonly shares = new Map<number, { readBytes: number; writtenBytes: number }>();

  constructor(private readonly clock: Clock) {}

  /** Does nothing if a rebuild is under way. Work is counted from the last survey observed. */
  begin(): void {
    if (this.status.active) return;
    this.startedAt = this.clock.elapsed();
    this.shares.clear();
    this.status = { active: true, elapsedMs: 0, doneBytes: 0, leftBytes: 0, leftMs: 0, shares: [] };
  }

  observe(survey: Survey, isMoreToCome: boolean): void {
    for (const [node, { counters }] of survey.reports) this.count(node, counters);
    if (!this.status.active) return;
    const shares = [...this.shares]
      .sort(([a], [b]) => a - b)
      .map(([node, share]) => ({ node: survey.map.nodes[node].name, ...share }));
    const doneBytes = sum(shares.map(({ writtenBytes }) => writtenBytes));
    const leftBytes = bytesLeft(survey);
    const elapsedMs = Math.round(this.clock.elapsed() - this.startedAt);
    const active = isMoreToCome || survey.groups.some(({ health }) => health === "rebuilding");
    this.status = {
      active,
      elapsedMs,
      doneBytes,
      leftBytes,
      leftMs: doneBytes > 0 ? Math.round((elapsedMs * leftBytes) / doneBytes) : 0,
      shares,
    };
  }

  private count(node: number, now: NodeCounters): void {
    const before = this.counters.get(node) ?? now;
    this.counters.set(node, now);
    if (!this.status.active) return;
    // A node that has restarted counts from zero again.
    const gain = (field: keyof NodeCounters): number => (now[field] >= before[field] ? now[field] - before[field] : now[field]);
    const { readBytes = 0, writtenBytes = 0 } = this.shares.get(node) ?? {};
    this.shares.set(node, {
      readBytes: readBytes + gain("rebuildReadBytes"),
      writtenBytes: writtenBytes + gain("rebuildWrittenBytes"),
    });
  }
}

import type { MaintenanceOptions, MaintenanceReport } from "../base/admin-types.js";
import { sleep } from "../base/clock.js";
import { Turns } from "../base/concurrency.js";
import { invalid, StrewnError } from "../base/errors.js";
import { formatDuration } from "../base/format.js";
import { quote } from "../base/text.js";
import { withNodes } from "../map/edits.js";
import { nodesNamed } from "../map/node-names.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";
import { keepsEveryBlock, takesWrites } from "../model/availability.js";
import type { Proposer } from "../protocol/proposer/proposer.js";
import { surveyCluster, type GroupCondition } from "../protocol/proposer/survey.js";
import type { MapKeeper } from "./map-keeper.js";
import { namesOf, type Publisher } from "./publisher.js";

const DURATION_MS_DEFAULT = 30 * 60_000;
const DURATION_MS_MAX = 7 * 24 * 3600_000;
const LOOKS_MAX = 5;
const BETWEEN_LOOKS_MS = 40;
const RISKS_MAX = 8;
const NO_MAINTENANCE = { maintenanceUntilMs: 0, maintenanceForced: false };

/** Marks nodes that are about to be away for a while. Until the mark ends they do not go out, and so keep their slots. */
export class Maintenance {
  /** Each verdict must count the nodes of the one before as away. */
  private readonly turns = new Turns();

  constructor(
    private readonly maps: MapKeeper,
    private readonly publisher: Publisher,
    private readonly proposer: Proposer,
  ) {}

  async start(target: string, { durationMs, force = false }: MaintenanceOptions = {}): Promise<MaintenanceReport> {
    const lengthMs = durationMs || DURATION_MS_DEFAULT;
    if (lengthMs > DURATION_MS_MAX)
      throw invalid(`maintenance lasts up to a week, not ${formatDuration(lengthMs)}; for longer, "strewn drain" the nodes`);
    return this.turns.run("", async () => {
      const nodes = nodesNamed(this.maps.current().nodes, target).filter(({ state }) => state !== "out");
      if (nodes.length === 0) throw new StrewnError("REFUSED", `${quote(target)} is out already, so its data goes to others`);
      const ids = new Set(nodes.map(({ id }) => id));
      const risks = await this.risksWithout(ids);
      if (risks.length > 0 && !force) throw this.refusal(target, ids, risks);
      const untilMs = Math.floor(this.proposer.clock.now()) + lengthMs;
      const mark = (node: NodeEntry): NodeEntry => ({
        ...node,
        maintenanceUntilMs: untilMs,
        maintenanceForced: risks.length > 0,
      });
      await this.publisher.change((map) => withNodes(map, map.nodes.filter(({ id }) => ids.has(id)).map(mark)));
      return { nodes: nodes.map(({ name }) => name), untilMs, risks };
    });
  }

  async end(target: string): Promise<void> {
    await this.publisher.change((map) => withoutMaintenance(map, nodesNamed(map.nodes, target)));
  }

  /** Writes in flight make holders differ for a moment, so a group is at risk only if it is so at each of a few looks. */
  private async risksWithout(ids: Set<string>): Promise<string[]> {
    const isAway = (node: NodeEntry): boolean => ids.has(node.id) || Boolean(node.maintenanceUntilMs);
    const keyOf = ({ view }: GroupCondition): string => `${view.pool}/${view.group}`;
    const cleared = new Set<string>();
    for (let looks = 1; ; looks++) {
      const { map, groups } = await surveyCluster(this.proposer);
      const affected = groups.filter(({ view }) => view.slots.some(({ node }) => ids.has(map.nodes[node].id)));
      for (const group of affected) if (keepsEveryBlock(map, group, isAway)) cleared.add(keyOf(group));
      const unreadable = new Set(affected.filter((group) => !cleared.has(keyOf(group))).map(({ pool }) => pool));
      if (unreadable.size > 0 && looks < LOOKS_MAX) {
        await sleep(this.proposer.clock, BETWEEN_LOOKS_MS * looks);
        continue;
      }
      const unwritable = new Set(affected.filter((group) => !takesWrites(map, group, isAway)).map(({ pool }) => pool));
      const risks = [...new Set([...unreadable, ...unwritable])].map((pool) => {
        if (!unreadable.has(pool)) return `pool ${pool.name} would refuse writes, which must store ${pool.pageQuorum} pages`;
        if (unwritable.has(pool)) return `pool ${pool.name} would stop some reads and writes`;
        return `pool ${pool.name} might stop some reads, since its other holders have not caught up`;
      });
      return risks.length > RISKS_MAX ? [...risks.slice(0, RISKS_MAX), `and so on for ${risks.length - RISKS_MAX} more`] : risks;
    }
  }

  private refusal(target: string, ids: Set<string>, risks: string[]): StrewnError {
    const others = this.maps.current().nodes.filter(({ id, state }) => !ids.has(id) && state !== "out");
    const marked = others.filter(({ maintenanceUntilMs }) => maintenanceUntilMs);
    const down = others.filter(({ state }) => state === "down");
    const cures = [
      marked.length > 0 && `end the maintenance of ${namesOf(marked)} first`,
      down.length > 0 && `start ${namesOf(down)} first`,
      "add --force to accept that",
    ];
    const cure = cures.filter(Boolean).join(", or ");
    return new StrewnError("REFUSED", `it is not safe to stop ${quote(target)}: ${risks.join("; ")}; ${cure}`);
  }
}

/** An end that is further off than any can be shows that the clock has been set back. */
export function withoutPastMaintenance(map: ClusterMap, nowMs: number): ClusterMap {
  const isPast = ({ state, maintenanceUntilMs: untilMs = 0 }: NodeEntry): boolean =>
    state === "out" || untilMs <= nowMs || untilMs > nowMs + 2 * DURATION_MS_MAX;
  return withoutMaintenance(map, map.nodes.filter(isPast));
}

function withoutMaintenance(map: ClusterMap, nodes: NodeEntry[]): ClusterMap {
  const ended = nodes.flatMap((node) => (node.maintenanceUntilMs ? { ...node, ...NO_MAINTENANCE } : []));
  return withNodes(map, ended);
}

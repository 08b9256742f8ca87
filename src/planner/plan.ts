import { hasCode, invalid } from "../base/errors.js";
import { parseCode } from "../coding/code.js";
import { tabulate } from "../coding/lists.js";
import { createLayout, isZoned, LAYOUT_NAMES, tryLayout } from "../layout/index.js";
import { codeBearingZone } from "../map/default-code.js";
import { mendingNote, planPool } from "../map/pool-plan.js";
import type { ClusterMap, NodeEntry, PoolEntry } from "../map/types.js";
import { byZone } from "../map/zones.js";
import { assess, type Assessment, holdersOf } from "./assess.js";
import { type Assumptions, PLAN_NODES_MAX } from "./assumptions.js";
import { RELIABILITY_MODEL } from "./reliability.js";

const USUAL_CODES = ["x3", "2+1", "2+2", "4+2", "6+3", "8+3"];

export interface PlanRequest {
  machines: readonly Pick<NodeEntry, "zone" | "host" | "capacityBytes">[];
  /** None: the usual codes that fit, and the one that `strewn serve` would choose for zones of several nodes. */
  codes: readonly string[];
  /** None: every layout for a single code, and else the best for each. */
  layouts: readonly string[];
  assumptions: Assumptions;
}

export interface Candidate extends Assessment {
  /** Whether a new pool of this code gets this layout unless it names another. */
  isDefault: boolean;
  /** Its years to loss over those of the clustered layout, with rebuild and at a fixed repair time. */
  versusClustered: { layout: string; withRebuild: number; atFixedRepair: number };
  /** One period; the whole pool if zones or capacities make it depart from the formula. */
  groups: number[][];
  notes: string[];
}

export interface Plan {
  nodes: number;
  zones: number;
  model: string;
  assumptions: Assumptions;
  /** Never empty. Within a code, the default layout comes first. */
  candidates: Candidate[];
  /** Why each other pair of code and layout does not fit. */
  refusals: string[];
}

/** Compares codes and layouts on the pools that the cluster would really make of them. */
export function makePlan({ machines, codes, layouts, assumptions }: PlanRequest): Plan {
  if (machines.length < 1 || machines.length > PLAN_NODES_MAX) throw invalid(`a plan needs 1 to ${PLAN_NODES_MAX} nodes`);
  // A name that does not exist is a mistake, not a misfit.
  codes.forEach(parseCode);
  layouts.forEach(isZoned);
  const map = mapOf(machines);
  const fitting = USUAL_CODES.filter((code) => parseCode(code).width <= machines.length);
  const zones = byZone(map.nodes).length;
  const served = codes.length === 0 && zones < machines.length ? codeBearingZone(map.nodes) : undefined;
  if (served) fitting.push(served);
  const chosenCodes = codes.length > 0 ? codes : fitting.length > 0 ? fitting : [`x${machines.length}`];
  const refusals = new Set<string>();
  const candidates = [...new Set(chosenCodes)].flatMap((code) => {
    const comparison = unlessRefused(refusals, () => new Comparison(map, code, assumptions, code === served));
    if (!comparison) return [];
    const names = layouts.length > 0 ? layouts : chosenCodes.length === 1 ? LAYOUT_NAMES : [comparison.defaultLayout];
    return [...new Set(names)]
      .flatMap((layout) => unlessRefused(refusals, () => comparison.candidate(layout)) ?? [])
      .sort((a, b) => Number(b.isDefault) - Number(a.isDefault));
  });
  if (candidates.length === 0) throw invalid([...refusals].join("\n"));
  return { nodes: machines.length, zones, model: RELIABILITY_MODEL, assumptions, candidates, refusals: [...refusals] };
}

function unlessRefused<T>(refusals: Set<string>, attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if (!hasCode(error, "INVALID_ARGUMENT")) throw error;
    refusals.add(error.message);
    return undefined;
  }
}

/** The layouts of one code. */
class Comparison {
  readonly defaultLayout: string;
  private readonly byDefault: ReturnType<typeof planPool>;
  private readonly clustered: Assessment;

  constructor(
    private readonly map: ClusterMap,
    private readonly code: string,
    private readonly assumptions: Assumptions,
    private readonly isServed: boolean,
  ) {
    this.byDefault = this.planned(undefined);
    this.defaultLayout = this.byDefault.pool.layout;
    const mirrors = tryLayout("mirror", { nodes: map.nodes.length, width: parseCode(code).width, strings: 0 });
    this.clustered = assess(map, this.planned(mirrors ? "mirror" : "chained").pool, assumptions);
  }

  candidate(layout: string): Candidate {
    const isDefault = layout === this.defaultLayout;
    const { pool, notes: allNotes } = isDefault ? this.byDefault : this.planned(layout);
    const notes = allNotes.filter((note) => note !== mendingNote(pool));
    if (this.isServed) notes.push('"strewn serve" gives it to a pool that is created without a code');
    const own = layout === this.clustered.layout ? this.clustered : assess(this.map, pool, this.assumptions);
    const versusClustered = {
      layout: this.clustered.layout,
      withRebuild: own.years.loss / this.clustered.years.loss,
      atFixedRepair: own.yearsToLossAtFixedRepair / this.clustered.yearsToLossAtFixedRepair,
    };
    return { ...own, isDefault, versusClustered, groups: periodOf(pool), notes };
  }

  private planned(layout: string | undefined): ReturnType<typeof planPool> {
    const { code, isServed } = this;
    return planPool(this.map, { id: 1, name: code, code, layout, spreadForWrites: isServed, createdAtMs: 0 });
  }
}

function periodOf(pool: PoolEntry): number[][] {
  const shape = { nodes: pool.members.length, width: parseCode(pool.code).width, strings: pool.strings };
  return holdersOf(pool).slice(0, pool.exceptions.length > 0 ? pool.groups : createLayout(pool.layout, shape).period);
}

function mapOf(machines: PlanRequest["machines"]): ClusterMap {
  const blank = { id: "", name: "", address: "", state: "up", draining: false, damageId: "" } as const;
  const nodes = tabulate(machines.length, (number) => ({ ...machines[number], ...blank, number }));
  const settings = { rebuildParallelism: 0, rebuildBytesPerSecond: 0, scrubIntervalMs: 0, graceMs: 0, uploadExpiryMs: 0 };
  return { clusterId: "", epoch: 0, nodes, pools: [], deletedPools: [], settings, coordinators: [] };
}

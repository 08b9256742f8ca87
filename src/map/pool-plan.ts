import { invalid } from "../base/errors.js";
import { type Code, parseCode } from "../coding/code.js";
import { createLayout } from "../layout/index.js";
import { groupCount } from "../layout/layout.js";
import { foundingExceptions } from "./founding.js";
import { arrange, bestLayout } from "./layout-choice.js";
import { defaultPageQuorum, leastPageQuorum } from "./quorums.js";
import { zoneWarning } from "./rebalance.js";
import { canReceive, isStaying } from "./shares.js";
import type { ClusterMap, NodeEntry, PoolEntry } from "./types.js";
import { zoneLossNote } from "./zone-loss.js";

export interface PoolSpec {
  id: number;
  name: string;
  code: string;
  /** Absent or empty: the best for the cluster. */
  layout?: string;
  /** Absent or 0: the default for the code. */
  pageQuorum?: number;
  spreadForWrites?: boolean;
  createdAtMs: number;
}

/** A new pool for the map's nodes, and what its creator should know about it. */
export function planPool(map: ClusterMap, spec: PoolSpec): { pool: PoolEntry; notes: string[] } {
  const code = parseCode(spec.code);
  const pageQuorum = checkedPageQuorum(code, spec.pageQuorum || defaultPageQuorum(code));
  const nodes = foundingNodes(map, code);
  const { layout, reason } = spec.layout ? { layout: spec.layout, reason: undefined } : bestLayout(nodes, code);
  const { members, strings } = arrange(layout, nodes);
  const shape = { nodes: members.length, width: code.width, strings };
  const groups = groupCount(createLayout(layout, shape).period, { ...shape, nodes: nodes.length });
  const { id, name, createdAtMs, spreadForWrites } = spec;
  const plain = {
    id,
    name,
    code: code.name,
    layout,
    pageQuorum,
    groups,
    members,
    strings,
    exceptions: [],
    createdAtMs,
    epoch: 0,
    sealed: false,
    spreadForWrites,
  };
  const pool = { ...plain, exceptions: foundingExceptions(map.nodes, plain, nodes) };
  const risks = [redundancyWarning(pool), zoneLossNote(map, pool), zoneWarning(map, pool)];
  const notes = [reason && `layout ${layout}: ${reason}`, mendingNote(pool), ...risks];
  return { pool, notes: notes.filter((note) => note !== undefined) };
}

/** Says so if the pool accepts writes that one more loss would destroy. */
export function redundancyWarning(pool: PoolEntry): string | undefined {
  const { width, dataPages } = parseCode(pool.code);
  if (width === dataPages) return `pool ${pool.name} has no redundancy: the loss of a node loses data`;
  if (pool.pageQuorum > dataPages) return undefined;
  const risk = `a degraded write to pool ${pool.name} has no redundancy until it is repaired`;
  return `with a page quorum of ${dataPages}, ${risk}: a page quorum of ${dataPages + 1} refuses such writes`;
}

export function mendingNote({ exceptions, groups }: PoolEntry): string | undefined {
  if (exceptions.length === 0) return undefined;
  return `${exceptions.length} of ${groups} groups depart from the layout, to fit the nodes' zones and capacities`;
}

export function checkedPageQuorum(code: Code, pageQuorum: number): number {
  const least = leastPageQuorum(code);
  if (Number.isInteger(pageQuorum) && pageQuorum >= least && pageQuorum <= code.width) return pageQuorum;
  throw invalid(`the page quorum of ${code.name} must be a whole number from ${least} to ${code.width}, not ${pageQuorum}`);
}

function foundingNodes(map: ClusterMap, code: Code): NodeEntry[] {
  const up = map.nodes.filter(canReceive);
  const nodes = up.length >= code.width ? up : map.nodes.filter(isStaying);
  if (nodes.length >= code.width) return nodes;
  const cause = `code ${code.name} needs ${code.width} nodes, and the cluster has ${nodes.length}`;
  throw invalid(`${cause}: add nodes or use a narrower code`);
}

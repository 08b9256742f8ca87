// Asks every node for the state of its groups, and judges each group by the answers.

import type { Health } from "../../base/admin-types.js";
import { sleep } from "../../base/clock.js";
import { parseCode } from "../../coding/code.js";
import { ZERO_SIGNATURE } from "../../coding/version.js";
import { groupViews, type GroupView } from "../../map/groups.js";
import type { ClusterMap, PoolEntry } from "../../map/types.js";
import { Calls } from "./calls.js";
import { nodeRequest, type GroupReport, type NodeReport } from "../messages.js";
import type { Environment } from "./proposer.js";
import { isQuorum } from "../rules.js";

const TIMEOUT_MS = 5000;
/** A busy node may be quiet for a moment; calling it absent would make the health flicker. */
const WAIT_FOR_SILENT_MS = 1500;
const LOOKS_MAX = 6;
const BETWEEN_LOOKS_MS = 20;

export interface GroupCondition {
  pool: PoolEntry;
  view: GroupView;
  /** By slot; undefined where the holder did not answer. */
  holders: (GroupReport | undefined)[];
  health: Health;
  /** What the fullest holder has. */
  blocks: number;
  bytes: number;
}

export interface Survey {
  map: ClusterMap;
  /** By node number, of those that answered. */
  reports: Map<number, NodeReport>;
  groups: GroupCondition[];
}

export async function surveyCluster(env: Environment, pools?: (pool: PoolEntry) => boolean): Promise<Survey> {
  const map = env.maps.current();
  const calls = new Calls(env);
  for (const { number: node, state } of map.nodes) if (state !== "out") calls.send({ node }, nodeRequest({ survey: {} }));
  const isAwaited = ({ node }: { node: number }): boolean =>
    env.network.quietMs(node) < (map.nodes[node].state === "up" ? WAIT_FOR_SILENT_MS : 100);
  await calls.until(
    { deadline: env.clock.elapsed() + TIMEOUT_MS },
    () => !calls.all.some((call) => call.pending && isAwaited(call.target)),
  );
  const reports = new Map(
    calls.all.flatMap(({ target, reply }) => (reply?.report ? [[target.node, reply.report] as const] : [])),
  );
  const indexed = new Map(
    [...reports].map(([node, { groups }]) => [node, new Map(groups.map((one) => [`${one.pool}/${one.group}`, one]))]),
  );
  const groups = map.pools
    .filter(pools ?? (() => true))
    .flatMap((pool) => groupViews(pool).map((view) => judge(pool, view, indexed)));
  return { map, reports, groups };
}

/** Writes in flight make a group look unequal for a moment, so it counts as healthy if it is so at any of a few looks. */
export async function surveyPatiently(env: Environment): Promise<Survey> {
  const survey = await surveyCluster(env);
  const isUncertain = ({ health, holders }: GroupCondition): boolean =>
    health !== "healthy" && holders.every((holder) => holder?.voter && holder.stuck === 0 && holder.lacking <= 2);
  const fingerprint = ({ holders }: GroupCondition): string =>
    holders.map((holder) => `${holder?.root}/${holder?.lacking}`).join();
  for (let looks = 1, unchanged = 0; looks < LOOKS_MAX && unchanged < 2 && survey.groups.some(isUncertain); looks++) {
    await sleep(env.clock, BETWEEN_LOOKS_MS * looks);
    const again = await surveyCluster({ ...env, maps: { current: () => survey.map, refresh: () => Promise.resolve() } });
    for (const [node, report] of again.reports) survey.reports.set(node, report);
    unchanged++;
    for (const [at, group] of survey.groups.entries()) {
      if (!isUncertain(group)) continue;
      if (fingerprint(group) !== fingerprint(again.groups[at])) unchanged = 0;
      survey.groups[at] = again.groups[at];
    }
  }
  return survey;
}

function judge(pool: PoolEntry, view: GroupView, reports: Map<number, Map<string, GroupReport>>): GroupCondition {
  const key = `${view.pool}/${view.group}`;
  const holders = view.slots.map(({ node, tenure }): GroupReport | undefined => {
    const report = reports.get(node)?.get(key);
    if (!reports.has(node) || report?.tenure === tenure) return report;
    const totals = { root: ZERO_SIGNATURE, blocks: 0, bytes: 0, lacking: 0, lackingBytes: 0, stuck: 0 };
    return { pool: view.pool, group: view.group, tenure, voter: tenure === 0 && !report, ...totals };
  });
  const present = holders.filter((holder) => holder !== undefined);
  const most = (field: "blocks" | "bytes"): number => Math.max(0, ...present.map((holder) => holder[field]));
  return { pool, view, holders, health: healthOf(pool, holders, present), blocks: most("blocks"), bytes: most("bytes") };
}

function healthOf(pool: PoolEntry, holders: (GroupReport | undefined)[], present: GroupReport[]): Health {
  const isWhole = present.length === holders.length;
  const canDecode = isWhole || parseCode(pool.code).canDecode(holders.flatMap((holder, slot) => (holder ? slot : [])));
  if (!isQuorum(holders.length, present) || !canDecode) return "unavailable";
  if (present.some(({ voter, lacking, stuck }) => !voter || lacking > stuck)) return "rebuilding";
  return isWhole && present.every(({ root, lacking }) => root === present[0].root && lacking === 0) ? "healthy" : "degraded";
}

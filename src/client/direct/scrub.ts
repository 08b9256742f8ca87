import type { ScrubReport } from "../../base/admin-types.js";
import { inParallel } from "../../base/concurrency.js";
import type { Proposer } from "../../protocol/proposer/proposer.js";
import { BAD_PAGES_REPORTED_MAX, scrubGroup } from "../../protocol/proposer/scrub.js";
import { surveyCluster } from "../../protocol/proposer/survey.js";
import { DirectPool } from "./direct-pool.js";
import { Session } from "../../model/session.js";

const GROUPS_AT_ONCE = 8;

/** Scrubs one pool, or all. Only signatures come here; the pages stay on their nodes. */
export async function scrubCluster(proposer: Proposer, poolName: string | undefined, signal?: AbortSignal): Promise<ScrubReport> {
  await proposer.maps.refresh();
  const only = poolName ? await new DirectPool(new Session(proposer), poolName).entry() : undefined;
  const { groups } = await surveyCluster(proposer, (pool) => !only || pool.id === only.id);
  const total: ScrubReport = { checkedBytes: 0, incompleteGroups: 0, badPages: [] };
  await inParallel(groups, GROUPS_AT_ONCE, async (group) => {
    if (group.bytes === 0) {
      if (group.health === "unavailable") total.incompleteGroups++;
      return;
    }
    const { checkedBytes, incompleteGroups, badPages } = await scrubGroup(proposer, group.view, group, signal);
    total.checkedBytes += checkedBytes;
    total.incompleteGroups += incompleteGroups;
    total.badPages.push(...badPages.slice(0, BAD_PAGES_REPORTED_MAX - total.badPages.length));
  });
  return total;
}

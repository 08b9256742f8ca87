import { levelOf } from "../../base/release.js";
import { quote } from "../../base/text.js";
import { poolById } from "../../map/groups.js";
import type { ClusterMap } from "../../map/types.js";
import type { Reply, Request } from "../messages.js";

/**
 * Refuses a sender below the pool's level, be it only to read: a reader may settle a block, and would drop what it does not know.
 * Every release reports "invalid" with its detail, and does not retry.
 */
export function refusalForLevel(map: ClusterMap, request: Request): Reply | undefined {
  if (!map.level) return undefined;
  const pool = poolById(map, request.pool);
  if (!pool || levelOf(request) >= levelOf(pool)) return undefined;
  // A sender that knows of levels may only lack the map that raised this one. Its groups' new epoch makes it fetch that.
  const epoch = request.listNames ? (request.listNames.slotRefs[0]?.epoch ?? 0) : request.epoch;
  if (request.level && epoch < pool.epoch) return undefined;
  const cause = `pool ${quote(pool.name)} needs level ${levelOf(pool)}, and this client or gateway has level ${levelOf(request)}`;
  return { refusal: "invalid", detail: `${cause}; upgrade Strewn where it runs` };
}

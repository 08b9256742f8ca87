import type { ChangedPool, PoolChange } from "../base/admin-types.js";
import { invalid, StrewnError } from "../base/errors.js";
import { levelOf } from "../base/release.js";
import { quote } from "../base/text.js";
import { parseCode } from "../coding/code.js";
import { withPool } from "../map/edits.js";
import { isSystemPool, poolNamed } from "../map/groups.js";
import { checkedPageQuorum, redundancyWarning } from "../map/pool-plan.js";
import { defaultPageQuorum, quorumAmong } from "../map/quorums.js";
import type { ClusterMap } from "../map/types.js";
import { zoneLossNote } from "../map/zone-loss.js";
import { poolInfo } from "../model/cluster-status.js";
import { quotaWarning } from "../model/pool-guards.js";
import { DEFAULT_POOL } from "./default-pool.js";
import { namesOf, type Publisher } from "./publisher.js";
import { withQuotaMark, type Quotas, type Usage } from "./quotas.js";
import { requireLevel, withPoolLevel } from "./upgrades.js";

const POOL_NAME = /^\w[\w.-]{0,62}$/;
const [QUOTA_LEVEL, RENAME_LEVEL] = [2, 2];
const LEVEL_NOTE = "SDKs and gateways of release 0.1 would ignore a quota, so they can no longer use this pool";

export function checkPoolName(name: string): void {
  if (!POOL_NAME.test(name)) throw invalid(`a pool's name is 1 to 63 letters, digits, "_", "." and "-", unlike ${quote(name)}`);
}

export function checkNameIsFree({ pools }: ClusterMap, name: string): void {
  if (pools.some((pool) => pool.name === name)) throw new StrewnError("ALREADY_EXISTS", `there is already a pool ${name}`);
}

/**
 * Changes pools that are in use. A change that a client with an old map would bypass gives every group a new epoch, and
 * resolves once such a client can get no quorum.
 */
export class PoolChanges {
  constructor(
    private readonly publisher: Publisher,
    private readonly quotas: Quotas,
  ) {}

  async set(name: string, { pageQuorum, quotaBytes }: PoolChange): Promise<ChangedPool> {
    let levelBefore = 0;
    const change = (usage: Usage): Promise<ClusterMap> =>
      this.publisher.change((map) => {
        levelBefore = levelOf(poolNamed(map, name));
        const next = pageQuorum === undefined ? map : withPageQuorum(map, name, pageQuorum);
        return quotaBytes === undefined ? next : withQuota(next, name, quotaBytes, usage);
      });
    const map = await (quotaBytes ? this.quotas.measuring((pool) => pool.name === name, change) : change(new Map()));
    const pool = poolNamed(map, name);
    await this.publisher.untilFenced(pool.epoch, pool);
    const notes = [
      ...(pageQuorum === undefined ? [] : [redundancyWarning(pool), zoneLossNote(map, pool)]),
      levelOf(pool) > levelBefore && LEVEL_NOTE,
      pool.atQuota && quotaWarning(pool),
    ];
    return { pool: poolInfo(pool), notes: notes.filter((note) => typeof note === "string") };
  }

  async rename(name: string, newName: string): Promise<void> {
    checkPoolName(newName);
    // S3 hides such pools, and one of them holds its secret keys.
    if (isSystemPool(name) || isSystemPool(newName)) throw invalid(`names that start with "_" are for Strewn's own pools`);
    const renamed = await this.publisher.change((map) => {
      requireLevel(map, RENAME_LEVEL, "renaming a pool");
      const pool = poolNamed(map, name);
      checkNameIsFree(map, newName);
      const down = quorumAmong(map, pool, ({ state }) => state === "down");
      if (down) {
        const cause = `${namesOf(down)} would not hear of the new name, and could still take writes under the old one`;
        throw new StrewnError("UNAVAILABLE", `${cause}; start those nodes, or "strewn drain" them if they are gone for good`);
      }
      const hadDefaultPool = map.hadDefaultPool || [name, newName].includes(DEFAULT_POOL);
      return withPool({ ...map, hadDefaultPool }, { ...pool, name: newName, epoch: map.epoch + 1 });
    });
    await this.publisher.untilFenced(renamed.epoch, poolNamed(renamed, newName));
  }
}

function withPageQuorum(map: ClusterMap, name: string, wanted: number): ClusterMap {
  const pool = poolNamed(map, name);
  const code = parseCode(pool.code);
  const pageQuorum = checkedPageQuorum(code, wanted || defaultPageQuorum(code));
  if (pageQuorum === pool.pageQuorum) return map;
  return withPool(map, { ...pool, pageQuorum, epoch: pageQuorum > pool.pageQuorum ? map.epoch + 1 : pool.epoch });
}

function withQuota(before: ClusterMap, name: string, quotaBytes: number, usage: Usage): ClusterMap {
  if (quotaBytes > 0) requireLevel(before, QUOTA_LEVEL, "a quota");
  const map = quotaBytes > 0 ? withPoolLevel(before, poolNamed(before, name), QUOTA_LEVEL) : before;
  const pool = { ...poolNamed(map, name), quotaBytes };
  return withQuotaMark(withPool(map, pool), pool, usage);
}

import { Turns } from "../base/concurrency.js";
import { StrewnError } from "../base/errors.js";
import { DirectPool } from "../client/direct/direct-pool.js";
import { Session } from "../model/session.js";
import { quote } from "../base/text.js";
import { poolNamed } from "../map/groups.js";
import { quorumAmong } from "../map/quorums.js";
import type { ClusterMap, PoolEntry } from "../map/types.js";
import type { Proposer } from "../protocol/proposer/proposer.js";
import type { MapKeeper } from "./map-keeper.js";
import { namesOf, type Publisher } from "./publisher.js";

/**
 * Deletes pools. One that must be empty is sealed first: clients with the new map hold their writes back, and since every
 * group takes a new epoch, holders refuse the others. So a listing that finds nothing has missed no acknowledged write.
 */
export class PoolDeletion {
  private readonly turns = new Turns();
  private readonly underWay = new Set<number>();

  constructor(
    private readonly maps: MapKeeper,
    private readonly publisher: Publisher,
    private readonly proposer: Proposer,
  ) {}

  delete(name: string): Promise<void> {
    return this.remove(name, () => true);
  }

  deleteIfEmpty(name: string): Promise<void> {
    return this.turns.run(name, async () => {
      const { id } = poolNamed(this.maps.current(), name);
      // Most refusals need not pause the pool's writers.
      await this.requireEmpty(name);
      this.underWay.add(id);
      try {
        const { epoch } = await this.publisher.change((map) =>
          edited(map, (pool) => pool.id === id, { sealed: true, epoch: map.epoch + 1 }),
        );
        await this.requireEmpty(name);
        // Another coordinator may have taken over, and unsealed it for a while.
        await this.remove(name, (pool) => pool.id === id && pool.sealed && pool.epoch === epoch);
      } finally {
        this.underWay.delete(id);
        await this.unsealAbandoned().catch(() => undefined);
      }
    });
  }

  /** Also for those that an earlier coordinator left sealed. */
  async unsealAbandoned(): Promise<void> {
    const isAbandoned = ({ id, sealed }: PoolEntry): boolean => sealed && !this.underWay.has(id);
    if (this.maps.current().pools.some(isAbandoned)) await this.maps.change((map) => edited(map, isAbandoned, { sealed: false }));
  }

  /** Resolves once no client, however old its map, can get a quorum in the pool. Until then it could be told that a put succeeded. */
  private async remove(name: string, isUnchanged: (pool: PoolEntry) => boolean): Promise<void> {
    let doomed: PoolEntry | undefined;
    const { epoch } = await this.publisher.change((map) => {
      doomed = poolNamed(map, name);
      if (!isUnchanged(doomed))
        throw new StrewnError("UNAVAILABLE", `pool ${name} changed while it was being deleted; try again`);
      const down = quorumAmong(map, doomed, ({ state }) => state === "down");
      if (!down) return without(map, doomed);
      const cause = `${namesOf(down)} would not hear that pool ${quote(name)} is deleted, and could still take writes to it`;
      throw new StrewnError("UNAVAILABLE", `${cause}; start those nodes, or "strewn drain" them if they are gone for good`);
    });
    await this.publisher.untilFenced(epoch, doomed as PoolEntry);
  }

  private async requireEmpty(name: string): Promise<void> {
    const pool = new DirectPool(new Session(this.proposer), name);
    for (const [what, list] of Object.entries({ objects: pool.list(), volumes: pool.listVolumes() })) {
      if (!(await list.next()).done) throw new StrewnError("CONDITION_FAILED", `pool ${name} is not empty: it holds ${what}`);
    }
  }
}

function edited(map: ClusterMap, isChosen: (pool: PoolEntry) => boolean, change: Partial<PoolEntry>): ClusterMap {
  return { ...map, pools: map.pools.map((pool) => (isChosen(pool) ? { ...pool, ...change } : pool)) };
}

function without(map: ClusterMap, doomed: PoolEntry): ClusterMap {
  return { ...map, pools: map.pools.filter((pool) => pool !== doomed), deletedPools: [...map.deletedPools, doomed.id] };
}

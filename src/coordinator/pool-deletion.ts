import { Turns } from "../base/concurrency.js";
import { StrewnError } from "../base/errors.js";
import { DirectPool } from "../client/direct-pool.js";
import { Session } from "../client/session.js";
import { poolNamed } from "../map/groups.js";
import type { ClusterMap, PoolEntry } from "../map/types.js";
import type { Proposer } from "../protocol/proposer.js";
import type { MapKeeper } from "./map-keeper.js";

/**
 * Deletes pools. One that must be empty is sealed first: clients with the new map hold their writes back, and since every
 * group takes a new epoch, holders refuse the others. So a listing that finds nothing has missed no acknowledged write.
 */
export class PoolDeletion {
  private readonly turns = new Turns();
  private readonly underWay = new Set<number>();

  constructor(
    private readonly maps: MapKeeper,
    private readonly proposer: Proposer,
  ) {}

  async delete(name: string): Promise<void> {
    await this.maps.change((map) => without(map, poolNamed(map, name)));
  }

  deleteIfEmpty(name: string): Promise<void> {
    return this.turns.run(name, async () => {
      const { id } = poolNamed(this.maps.current(), name);
      // Most refusals need not pause the pool's writers.
      await this.requireEmpty(name);
      this.underWay.add(id);
      try {
        const { epoch } = await this.maps.change((map) =>
          edited(map, (pool) => pool.id === id, { sealed: true, epoch: map.epoch + 1 }),
        );
        await this.requireEmpty(name);
        await this.maps.change((map) => {
          const pool = poolNamed(map, name);
          // Another coordinator may have taken over, and unsealed it for a while.
          if (pool.id === id && pool.sealed && pool.epoch === epoch) return without(map, pool);
          throw new StrewnError("UNAVAILABLE", `pool ${name} changed while it was being deleted; try again`);
        });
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

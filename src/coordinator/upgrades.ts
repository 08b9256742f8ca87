import type { CoordinatorStatus } from "../base/admin-types.js";
import { StrewnError } from "../base/errors.js";
import { LEVEL, levelOf } from "../base/release.js";
import { poolNamed } from "../map/groups.js";
import { membersOf } from "../map/majority.js";
import type { ClusterMap, NodeEntry, PoolEntry } from "../map/types.js";
import type { MapKeeper } from "./map-keeper.js";
import { namesOf, type Publisher } from "./publisher.js";

/** Raises the cluster's level and those of its pools. Either call may be repeated after an unknown outcome. */
export class Upgrades {
  constructor(
    private readonly maps: MapKeeper,
    private readonly publisher: Publisher,
    /** Never rejects. */
    private readonly ask: (address: string) => Promise<CoordinatorStatus>,
  ) {}

  coordinators(): Promise<CoordinatorStatus[]> {
    return Promise.all(this.maps.current().coordinators.map((address) => this.ask(address)));
  }

  async finish(): Promise<void> {
    const [coordinators] = await Promise.all([this.coordinators(), this.publisher.untilAllHeard()]);
    await this.publisher.change((map) => {
      if (levelOf(map) === LEVEL) return map;
      const obstacles = [...this.nodeObstacles(map), ...coordinatorObstacles(map, coordinators)];
      if (obstacles.length > 0) throw new StrewnError("REFUSED", `the upgrade cannot finish yet: ${obstacles.join("; ")}`);
      return { ...map, level: LEVEL };
    });
  }

  /** Resolves once no client below the pool's new level can get a quorum in it. */
  async raisePool(name: string): Promise<void> {
    const raised = await this.publisher.change((map) => {
      requireLevel(map, LEVEL, "raising a pool's level");
      return withPoolLevel(map, poolNamed(map, name), LEVEL);
    });
    await this.publisher.untilFenced(raised.epoch, poolNamed(raised, name));
  }

  private nodeObstacles(map: ClusterMap): string[] {
    const behind = membersOf(map).filter((node) => this.publisher.levelOf(node) < LEVEL);
    const isSilent = (node: NodeEntry): boolean => this.publisher.levelOf(node) === 0;
    const [old, silent] = [behind.filter((node) => !isSilent(node)), behind.filter(isSilent)];
    return [
      old.length > 0 && `upgrade Strewn on ${namesOf(old)}`,
      silent.length > 0 && `start ${namesOf(silent)}, or "strewn drain" those that are gone for good`,
    ].filter((obstacle) => typeof obstacle === "string");
  }
}

function coordinatorObstacles(map: ClusterMap, answers: CoordinatorStatus[]): string[] {
  return map.coordinators.flatMap((address) => {
    const level = answers.find((answer) => answer.address === address)?.level ?? 0;
    if (level >= LEVEL) return [];
    return level > 0 ? `upgrade Strewn on the coordinator at ${address}` : `the coordinator at ${address} does not answer`;
  });
}

/** For a feature that older servers would lose or bypass. */
export function requireLevel(map: ClusterMap, level: number, feature: string): void {
  if (levelOf(map) >= level) return;
  const cause = `${feature} needs level ${level}, and the cluster has level ${levelOf(map)}`;
  throw new StrewnError("REFUSED", `${cause}; upgrade every server, then run "strewn upgrade --finish"`);
}

/** Every group takes a new epoch, so that a holder which has heard of the level answers no request made before it. */
export function withPoolLevel(map: ClusterMap, pool: PoolEntry, level: number): ClusterMap {
  if (levelOf(pool) >= level) return map;
  return { ...map, pools: map.pools.map((other) => (other === pool ? { ...pool, level, epoch: map.epoch + 1 } : other)) };
}

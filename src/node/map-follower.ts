import { descendsFrom, isAbandoned, isSameVersion, supersedes, versionOf } from "../map/lineage.js";
import type { ClusterMap } from "../map/types.js";
import type { Heartbeat, HeartbeatReply } from "../rpc/services.js";

/** Where a node keeps its maps. Each change is durable when it resolves. */
export interface MapCopies {
  /** Undefined until the node has a published map that lists it. */
  current(): ClusterMap | undefined;
  adopt(map: ClusterMap): Promise<void>;
  storeProposal(map: ClusterMap): Promise<void>;
}

/** A node's part in publishing a map: it stores the coordinator's proposal, and uses it once that is published. */
export class MapFollower {
  constructor(
    private readonly copies: MapCopies,
    private stored: ClusterMap | undefined,
  ) {}

  /** Undefined once the map in use has caught up with it, or has gone another way. */
  proposal(): ClusterMap | undefined {
    const { stored } = this;
    return stored && this.isNews(stored) ? stored : undefined;
  }

  versions(): Pick<Heartbeat, "knownEpoch" | "knownTerm" | "knownLevel" | "proposed"> {
    const { epoch, term, level } = versionOf(this.copies.current());
    return { knownEpoch: epoch, knownTerm: term, knownLevel: level, proposed: versionOf(this.proposal()) };
  }

  /** Resolves to whether a map has changed, which the coordinator should hear of at once. One call at a time. */
  async take({ map, published, proposal }: HeartbeatReply): Promise<boolean> {
    const [usedBefore, storedBefore] = [this.copies.current(), this.stored];
    const next = map ?? (published && isSameVersion(published, versionOf(storedBefore)) ? storedBefore : undefined);
    if (next && this.isNews(next)) await this.copies.adopt(next);
    // The proposal in hand may have been published, so one that it was made from must not take its place.
    const held = this.proposal();
    const isKept = held && proposal && descendsFrom(held, versionOf(proposal)) && !this.mayGiveWay(held, proposal);
    if (proposal && this.isNews(proposal) && !isKept) {
      await this.copies.storeProposal(proposal);
      this.stored = proposal;
    }
    return this.copies.current() !== usedBefore || this.stored !== storedBefore;
  }

  /** An abandoned proposal would outrank every later one for ever. */
  private mayGiveWay(held: ClusterMap, next: ClusterMap): boolean {
    return held.leapTo !== next.leapTo && isAbandoned(held, this.copies.current());
  }

  private isNews(map: ClusterMap): boolean {
    const current = this.copies.current();
    return !current || supersedes(map, current);
  }
}

import type { ClusterStatus, PoolInfo, ScrubReport } from "../../base/admin-types.js";
import { systemClock, systemRandom, type Clock } from "../../base/clock.js";
import { hasCode, StrewnError } from "../../base/errors.js";
import { buildOf, levelOf } from "../../base/release.js";
import type { ClusterMap } from "../../map/types.js";
import { Proposer } from "../../protocol/proposer/proposer.js";
import { surveyCluster, surveyPatiently } from "../../protocol/proposer/survey.js";
import type { Endpoint } from "../../rpc/channel.js";
import { coordinatorStatus } from "../../rpc/coordinator-status.js";
import { MapTracker } from "../../rpc/map-tracker.js";
import { NodeLinks } from "../../rpc/pages/node-links.js";
import type { Security } from "../../rpc/security.js";
import { ADMIN, DISCOVERY, type Description } from "../../rpc/services.js";
import { AdminClient } from "../admin.js";
import type { CallOptions, Cluster, ConnectOptions } from "../../model/api.js";
import { DirectPool } from "./direct-pool.js";
import { locateObject, type Location } from "../../model/objects/locate.js";
import { scrubCluster } from "./scrub.js";
import { Session } from "../../model/session.js";
import { describeCluster, poolInfo } from "../../model/cluster-status.js";

const FIND_TIMEOUT_MS = 3000;
const ADMIN_TIMEOUT_MS = 30_000;

/** A cluster reached by talking to its nodes. The coordinator is needed only to change the map. */
export class DirectCluster extends AdminClient implements Cluster {
  readonly session: Session;
  private readonly maps: MapTracker;
  private readonly links: NodeLinks;
  private readonly security: Security;

  constructor(map: ClusterMap, seeds: string[], options: ConnectOptions, clock: Clock = systemClock) {
    super((method, request) => this.callCoordinator(method, request));
    this.security = options;
    this.maps = new MapTracker({ map, seeds, security: options });
    this.links = new NodeLinks(this.maps, options);
    this.session = new Session(
      new Proposer({ clock, random: systemRandom, network: this.links, maps: this.maps }),
      options.timeoutMs,
    );
  }

  pool(name: string): DirectPool {
    return new DirectPool(this.session, name);
  }

  override async listPools(): Promise<PoolInfo[]> {
    this.session.throwIfClosed();
    await this.maps.catchUp();
    return this.maps.current().pools.map(poolInfo);
  }

  override async status(): Promise<ClusterStatus> {
    try {
      const status = await super.status();
      return status.level > 0 ? status : await this.withReleases(status);
    } catch (error) {
      if (!hasCode(error, "UNAVAILABLE", "OUTCOME_UNKNOWN")) throw error;
      await this.maps.refresh();
      return describeCluster(await surveyPatiently(this.session.proposer));
    }
  }

  async scrub({ pool, signal }: { pool?: string } & CallOptions = {}): Promise<ScrubReport> {
    this.session.throwIfClosed();
    return scrubCluster(this.session.proposer, pool, signal);
  }

  async locate(pool: string, key: string): Promise<Location> {
    return locateObject(this.session, await this.pool(pool).entry(), key);
  }

  async close(): Promise<void> {
    this.session.close();
    await this.links.flush();
    this.links.close();
    await this.maps.close();
  }

  /** A coordinator of release 0.1 says nothing of releases, and they matter most while it runs. */
  private async withReleases(status: ClusterStatus): Promise<ClusterStatus> {
    const [{ map, reports }, coordinators] = await Promise.all([
      surveyCluster(this.session.proposer, () => false),
      Promise.all(this.maps.current().coordinators.map((address) => coordinatorStatus(address, this.security))),
    ]);
    const nodes = status.nodes.map((node, number) => ({ ...node, ...buildOf(reports.get(number)) }));
    return { ...status, level: levelOf(map), coordinators, nodes, pools: status.pools.map((pool) => ({ ...pool, level: 1 })) };
  }

  /** Finds a live coordinator first, so that a change is sent only once and never to a place where it might linger. */
  private async callCoordinator<Response>(method: string, request: object): Promise<Response> {
    this.session.throwIfClosed();
    const listed = (): string => this.maps.current().coordinators.join();
    const tried = listed();
    const coordinator = await this.findCoordinator().catch(async (error: unknown) => {
      // Another may have taken over, which only the nodes can tell.
      if (hasCode(error, "UNAVAILABLE")) await this.maps.catchUp();
      if (listed() === tried) throw error;
      return this.findCoordinator();
    });
    const response = await coordinator
      .call<Response>(ADMIN, method, request, { timeoutMs: ADMIN_TIMEOUT_MS })
      .catch((error: unknown) => {
        if (!hasCode(error, "UNAVAILABLE") || !error.cause) throw error;
        throw new StrewnError("OUTCOME_UNKNOWN", `the coordinator may or may not have done it: ${error.message}`);
      });
    await this.maps.refresh();
    return response;
  }

  private findCoordinator(): Promise<Endpoint> {
    const probes = this.maps.coordinators().map(async (endpoint) => {
      const asked = { knownEpoch: this.maps.current().epoch };
      const description = await endpoint.call<Description>(DISCOVERY, "Describe", asked, { timeoutMs: FIND_TIMEOUT_MS });
      this.maps.checkCoordinator(endpoint, description);
      return endpoint;
    });
    return Promise.any(probes).catch(({ errors }: AggregateError) => {
      const causes = errors.map(({ message }: Error) => message).join("; ");
      throw (
        errors.find((error) => hasCode(error, "UNAUTHENTICATED")) ??
        new StrewnError("UNAVAILABLE", `no coordinator answers: ${causes}`)
      );
    });
  }
}

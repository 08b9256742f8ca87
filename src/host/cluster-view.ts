import type { HostInfo } from "../base/generated/internal.js";
import { supersedes } from "../map/lineage.js";
import type { ClusterMap } from "../map/types.js";
import { Endpoint } from "../rpc/channel.js";
import type { Security } from "../rpc/security.js";
import { DISCOVERY, HOST, PEER, type Description } from "../rpc/services.js";

const TIMEOUT_MS = 2000;

/** What a host's supervisor learns of its cluster. None of its calls rejects. */
export class ClusterView {
  private readonly endpoints = new Map<string, Endpoint>();

  constructor(
    private readonly security: Security,
    public map: ClusterMap | undefined,
  ) {}

  /** Takes a newer map from any of these. An address may have passed to another cluster. */
  async refresh(addresses: string[], clusterId: string): Promise<void> {
    const ask = async (address: string): Promise<void> => {
      const map = (await this.describe(address))?.map;
      if (map && map.clusterId === (clusterId || map.clusterId) && (!this.map || supersedes(map, this.map))) this.map = map;
    };
    await Promise.all(addresses.map(ask));
  }

  /** Whether the coordinator there has most nodes behind it. */
  async isInCharge(address: string): Promise<boolean> {
    const answer = await this.describe(address);
    return answer?.role === "coordinator" && !answer.inDoubt && answer.clusterId === this.map?.clusterId;
  }

  /** Tells the nodes at this address of a coordinator. */
  async introduce(address: string, coordinator: string): Promise<void> {
    await this.call(address, PEER, "StoredMaps", { knownEpoch: (this.map?.epoch ?? 0) + 1, coordinator });
  }

  inspect(address: string): Promise<HostInfo | undefined> {
    return this.call(address, HOST, "Inspect", {});
  }

  close(): void {
    for (const endpoint of this.endpoints.values()) endpoint.close();
  }

  private describe(address: string): Promise<Description | undefined> {
    return this.call(address, DISCOVERY, "Describe", { knownEpoch: this.map?.epoch ?? 0 });
  }

  private async call<Response>(address: string, service: string, method: string, request: object): Promise<Response | undefined> {
    const endpoint = this.endpoints.get(address) ?? new Endpoint(address, this.security);
    this.endpoints.set(address, endpoint);
    return endpoint.call<Response>(service, method, request, { timeoutMs: TIMEOUT_MS }).catch(() => undefined);
  }
}

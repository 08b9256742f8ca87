import type { ScrubReport } from "../../base/admin-types.js";
import type * as wire from "../../base/generated/v1.js";
import { ADMIN } from "../../rpc/services.js";
import { AdminClient } from "../admin.js";
import type { CallOptions, Cluster, ConnectOptions } from "../../model/api.js";
import { Gateways } from "./gateways.js";
import { RemotePool } from "./remote-pool.js";

const READS = ["ListPools", "Status"];

/** A cluster reached through a gateway. */
export class RemoteCluster extends AdminClient implements Cluster {
  private readonly gateways: Gateways;

  constructor(addresses: string[], options: ConnectOptions) {
    super((method, request) => this.gateways.unary(ADMIN, method, request, { isWrite: !READS.includes(method) }));
    this.gateways = new Gateways(addresses, options);
  }

  pool(name: string): RemotePool {
    return new RemotePool(this.gateways, name);
  }

  async scrub({ pool, signal }: { pool?: string } & CallOptions = {}): Promise<ScrubReport> {
    return this.gateways.unary(ADMIN, "Scrub", { pool } satisfies Partial<wire.ScrubRequest>, { signal });
  }

  async close(): Promise<void> {
    this.gateways.close();
  }
}

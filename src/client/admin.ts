import type { ClusterStatus, CreatedPool, PoolInfo, PoolOptions, SalvageReport, Settings } from "../base/admin-types.js";
import { invalid } from "../base/errors.js";
import { checkCount } from "../model/checks.js";

export type AdminCall = <Response>(method: string, request: object) => Promise<Response>;

const SETTING_NAMES = ["rebuildParallelism", "rebuildBytesPerSecond", "scrubIntervalMs", "graceMs", "uploadExpiryMs"];

/** The calls of the service `Admin`, however it is reached. */
export class AdminClient {
  constructor(protected readonly callAdmin: AdminCall) {}

  async createPool(name: string, { code, layout, pageQuorum }: PoolOptions = {}): Promise<CreatedPool> {
    if (typeof name !== "string") throw invalid("a pool's name must be a string");
    if (pageQuorum !== undefined) checkCount(pageQuorum, "pageQuorum");
    return this.callAdmin("CreatePool", { name, code, layout, pageQuorum });
  }

  async deletePool(name: string, { ifEmpty }: { ifEmpty?: boolean } = {}): Promise<void> {
    await this.callAdmin("DeletePool", { name, ifEmpty });
  }

  async listPools(): Promise<PoolInfo[]> {
    return (await this.callAdmin<{ pools: PoolInfo[] }>("ListPools", {})).pools;
  }

  status(): Promise<ClusterStatus> {
    return this.callAdmin("Status", {});
  }

  async drain(node: string, { cancel }: { cancel?: boolean } = {}): Promise<void> {
    await this.callAdmin("Drain", { node, cancel });
  }

  salvage({ pool, dryRun }: { pool?: string; dryRun?: boolean } = {}): Promise<SalvageReport> {
    return this.callAdmin("Salvage", { pool, dryRun });
  }

  async configure(change: Partial<Settings> = {}): Promise<Settings> {
    for (const [name, value] of Object.entries(change)) {
      if (!SETTING_NAMES.includes(name)) throw invalid(`there is no setting ${name}; they are ${SETTING_NAMES.join(", ")}`);
      if (value !== undefined) checkCount(value, name);
    }
    return this.callAdmin("Configure", change);
  }
}

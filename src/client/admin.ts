import type { ClusterStatus, CreatedPool, PoolInfo, PoolOptions, SalvageReport, Settings } from "../base/admin-types.js";
import { hasCode, invalid, StrewnError } from "../base/errors.js";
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

  async status(): Promise<ClusterStatus> {
    const status = await this.callAdmin<ClusterStatus>("Status", {});
    if (status.level > 0) return status;
    // Release 0.1 does not say whether a pool takes writes, and "false" would be a false alarm.
    return { ...status, pools: status.pools.map((pool) => ({ ...pool, writable: pool.health !== "unavailable" })) };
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

  finishUpgrade(): Promise<void> {
    return this.callSinceLevel2("FinishUpgrade", {});
  }

  async upgradePool(name: string): Promise<void> {
    if (typeof name !== "string") throw invalid("a pool's name must be a string");
    await this.callSinceLevel2("UpgradePool", { name });
  }

  private async callSinceLevel2(method: string, request: object): Promise<void> {
    await this.callAdmin(method, request).catch((error: unknown) => {
      // A server's own refusal has no cause.
      if (!hasCode(error, "REFUSED") || !error.cause) throw error;
      throw new StrewnError("REFUSED", `${error.message}, since it runs release 0.1.0; upgrade Strewn there`);
    });
  }
}

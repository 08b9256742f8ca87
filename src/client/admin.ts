import type {
  ChangedPool,
  ClusterStatus,
  CreatedPool,
  MaintenanceOptions,
  MaintenanceReport,
  PoolChange,
  PoolInfo,
  PoolOptions,
  SalvageReport,
  Settings,
} from "../base/admin-types.js";
import { hasCode, invalid, StrewnError } from "../base/errors.js";
import { WIDTH_MAX } from "../coding/code.js";
import { checkCount } from "../model/checks.js";

export type AdminCall = <Response>(method: string, request: object) => Promise<Response>;

const POOL_SETTING_NAMES = ["pageQuorum", "quotaBytes"];
const SETTING_NAMES = ["rebuildParallelism", "rebuildBytesPerSecond", "scrubIntervalMs", "graceMs", "uploadExpiryMs"];

/** The calls of the service `Admin`, however it is reached. */
export class AdminClient {
  constructor(protected readonly callAdmin: AdminCall) {}

  async createPool(name: string, { code, layout, pageQuorum }: PoolOptions = {}): Promise<CreatedPool> {
    checkName(name, "pool");
    if (pageQuorum !== undefined) checkCount(pageQuorum, "pageQuorum");
    return this.callAdmin("CreatePool", { name, code, layout, pageQuorum });
  }

  async deletePool(name: string, { ifEmpty }: { ifEmpty?: boolean } = {}): Promise<void> {
    await this.callAdmin("DeletePool", { name, ifEmpty });
  }

  async setPool(name: string, change: PoolChange = {}): Promise<ChangedPool> {
    checkName(name, "pool");
    checkSettings(change, POOL_SETTING_NAMES);
    // The field has 32 bits, and a larger number would wrap.
    if ((change.pageQuorum ?? 0) > WIDTH_MAX) throw invalid(`a page quorum is at most ${WIDTH_MAX}, not ${change.pageQuorum}`);
    return this.callSinceLevel2("SetPool", { name, ...change });
  }

  async renamePool(name: string, newName: string): Promise<void> {
    for (const one of [name, newName]) checkName(one, "pool");
    await this.callSinceLevel2("RenamePool", { name, newName });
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

  async startMaintenance(node: string, { durationMs, force }: MaintenanceOptions = {}): Promise<MaintenanceReport> {
    checkName(node, "node");
    if (durationMs !== undefined) checkCount(durationMs, "durationMs");
    return this.callSinceLevel2("StartMaintenance", { node, durationMs, force });
  }

  async endMaintenance(node: string): Promise<void> {
    checkName(node, "node");
    await this.callSinceLevel2("EndMaintenance", { node });
  }

  async forget(node: string): Promise<void> {
    checkName(node, "node");
    await this.callSinceLevel2("Forget", { node });
  }

  salvage({ pool, dryRun }: { pool?: string; dryRun?: boolean } = {}): Promise<SalvageReport> {
    return this.callAdmin("Salvage", { pool, dryRun });
  }

  async configure(change: Partial<Settings> = {}): Promise<Settings> {
    checkSettings(change, SETTING_NAMES);
    return this.callAdmin("Configure", change);
  }

  async finishUpgrade(): Promise<void> {
    await this.callSinceLevel2("FinishUpgrade", {});
  }

  async upgradePool(name: string): Promise<void> {
    checkName(name, "pool");
    await this.callSinceLevel2("UpgradePool", { name });
  }

  private callSinceLevel2<Response>(method: string, request: object): Promise<Response> {
    return this.callAdmin<Response>(method, request).catch((error: unknown) => {
      // A server's own refusal has no cause.
      if (!hasCode(error, "REFUSED") || !error.cause) throw error;
      throw new StrewnError("REFUSED", `${error.message}, since it runs release 0.1.0; upgrade Strewn there`);
    });
  }
}

function checkName(name: unknown, of: "pool" | "node"): void {
  if (typeof name !== "string") throw invalid(`a ${of}'s name must be a string`);
}

function checkSettings(change: object, names: string[]): void {
  for (const [name, value] of Object.entries(change)) {
    if (!names.includes(name)) throw invalid(`there is no setting ${name}; they are ${names.join(", ")}`);
    if (value !== undefined) checkCount(value, name);
  }
}

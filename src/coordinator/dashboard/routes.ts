import type { ClusterStatus } from "../../base/admin-types.js";
import type { Routes } from "../../rpc/monitor.js";

export function dashboardRoutes(status: () => Promise<ClusterStatus>): Routes {
  return { "/status.json": async () => ({ type: "application/json", body: JSON.stringify(await status()) }) };
}

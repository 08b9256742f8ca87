import type { ClusterStatus } from "../base/admin-types.js";
import { Endpoint } from "../rpc/channel.js";
import { startMonitor } from "../monitoring/monitor.js";
import type { Security } from "../rpc/security.js";
import type { RunningServer } from "../rpc/server.js";
import { ADMIN } from "../rpc/services.js";
import { dashboardRoutes } from "./dashboard/routes.js";
import { collectCluster } from "./metrics.js";
import type { Leadership } from "./leadership.js";
import { notActive } from "./services.js";

const STATUS_TIMEOUT_MS = 8000;

export function monitorCoordinator(listen: string, security: Security, leadership: () => Leadership): Promise<RunningServer> {
  return startMonitor({
    listen,
    security,
    role: "coordinator",
    isHealthy: () => leadership().isHealthy(),
    async collect(registry) {
      const coordinator = leadership().active();
      registry.gauge("strewn_coordinator_active", "1 on the active coordinator, 0 on a standby.", coordinator ? 1 : 0);
      if (coordinator) collectCluster(registry, await coordinator.status());
    },
    routes: dashboardRoutes(() => statusAt(leadership(), security)),
  });
}

/** A standby asks the active coordinator, so that any coordinator's dashboard will do. */
async function statusAt(leadership: Leadership, security: Security): Promise<ClusterStatus> {
  const coordinator = leadership.active();
  if (coordinator) return coordinator.status();
  const address = leadership.activeAddress();
  if (!address) throw notActive(leadership);
  const endpoint = new Endpoint(address, security);
  return endpoint.call<ClusterStatus>(ADMIN, "Status", {}, { timeoutMs: STATUS_TIMEOUT_MS }).finally(() => endpoint.close());
}

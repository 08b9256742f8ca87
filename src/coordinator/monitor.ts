import type { ClusterStatus } from "../base/admin-types.js";
import { Endpoint } from "../rpc/channel.js";
import { startMonitor } from "../monitoring/monitor.js";
import type { Security } from "../rpc/security.js";
import type { RunningServer } from "../rpc/server.js";
import { ADMIN } from "../rpc/services.js";
import { Observer } from "./dashboard/observer.js";
import { dashboardRoutes } from "./dashboard/routes.js";
import { collectCluster } from "./metrics.js";
import type { Leadership } from "./leadership.js";
import { notActive } from "./services.js";

const STATUS_TIMEOUT_MS = 8000;

export async function monitorCoordinator(
  listen: string,
  security: Security,
  leadership: () => Leadership,
): Promise<RunningServer> {
  const observer = new Observer({
    status: () => statusAt(leadership(), security),
    epoch: () => leadership().active()?.maps.current().epoch,
  });
  const monitor = await startMonitor({
    listen,
    security,
    role: "coordinator",
    isHealthy: () => leadership().isHealthy(),
    async collect(registry) {
      const coordinator = leadership().active();
      registry.gauge("strewn_coordinator_active", "1 on the active coordinator, 0 on a standby.", coordinator ? 1 : 0);
      if (coordinator) collectCluster(registry, await coordinator.status());
    },
    routes: dashboardRoutes(observer),
  });
  observer.start();
  const stop = (): Promise<void> => {
    observer.stop();
    return monitor.stop();
  };
  return { address: monitor.address, stop };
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

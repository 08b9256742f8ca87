import type * as wire from "../../base/generated/v1.js";
import type { Cluster } from "../../model/api.js";
import { unary, type Served } from "../../rpc/server.js";
import { ADMIN, service } from "../../rpc/services.js";
import type { Dispatcher } from "./dispatcher.js";

/** `Admin`, on the coordinator's behalf. Status, the pools and scrubs need no coordinator. */
export function adminService(dispatcher: Dispatcher, cluster: Cluster): Served {
  const method = <Request>(handle: (request: Request) => Promise<object | void>) =>
    unary<Request, object>(async (request) => (await handle(request)) ?? {});
  const handlers = {
    CreatePool: method<wire.CreatePoolRequest>((request) => cluster.createPool(request.name, request)),
    DeletePool: method<wire.DeletePoolRequest>((request) => cluster.deletePool(request.name, request)),
    SetPool: method<wire.SetPoolRequest>(({ name, pageQuorum, quotaBytes }) => cluster.setPool(name, { pageQuorum, quotaBytes })),
    RenamePool: method<wire.RenamePoolRequest>(({ name, newName }) => cluster.renamePool(name, newName)),
    ListPools: method(async (): Promise<wire.PoolList> => ({ pools: await cluster.listPools() })),
    Status: method(() => cluster.status()),
    Scrub: dispatcher.answering<{ request: wire.ScrubRequest }>(({ signal }, { request }) =>
      cluster.scrub({ ...request, signal }),
    ),
    Drain: method<wire.DrainRequest>((request) => cluster.drain(request.node, request)),
    StartMaintenance: method<wire.StartMaintenanceRequest>((request) => cluster.startMaintenance(request.node, request)),
    EndMaintenance: method<wire.EndMaintenanceRequest>(({ node }) => cluster.endMaintenance(node)),
    Forget: method<wire.ForgetRequest>(({ node }) => cluster.forget(node)),
    Salvage: method<wire.SalvageRequest>((request) => cluster.salvage(request)),
    Configure: method<wire.SettingsChange>((change) => cluster.configure(change)),
    FinishUpgrade: method(() => cluster.finishUpgrade()),
    UpgradePool: method<wire.UpgradePoolRequest>(({ name }) => cluster.upgradePool(name)),
  };
  return { definition: service(ADMIN), handlers };
}

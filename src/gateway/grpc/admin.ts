import type { PoolOptions, Settings } from "../../base/admin-types.js";
import type { Cluster } from "../../model/api.js";
import { unary, type Served } from "../../rpc/server.js";
import { ADMIN, service } from "../../rpc/services.js";
import type { Dispatcher } from "./call-context.js";

/** `Admin`, on the coordinator's behalf. Status, the pools and scrubs need no coordinator. */
export function adminService(dispatcher: Dispatcher, cluster: Cluster): Served {
  const method = <Request>(handle: (request: Request) => Promise<object | void>) =>
    unary<Request, object>(async (request) => (await handle(request)) ?? {});
  const handlers = {
    CreatePool: method<PoolOptions & { name: string }>((request) => cluster.createPool(request.name, request)),
    DeletePool: method<{ name: string; ifEmpty: boolean }>((request) => cluster.deletePool(request.name, request)),
    ListPools: method(async () => ({ pools: await cluster.listPools() })),
    Status: method(() => cluster.status()),
    Scrub: dispatcher.answering<{ request: { pool: string } }>(({ signal }, { request }) =>
      cluster.scrub({ ...request, signal }),
    ),
    Drain: method<{ node: string; cancel: boolean }>((request) => cluster.drain(request.node, request)),
    Salvage: method<{ pool: string; dryRun: boolean }>((request) => cluster.salvage(request)),
    Configure: method<Partial<Settings>>((change) => cluster.configure(change)),
  };
  return { definition: service(ADMIN), handlers };
}

import { status, type handleUnaryCall } from "@grpc/grpc-js";
import type { ClusterStatus, PoolOptions, Settings } from "../base/admin-types.js";
import { StrewnError } from "../base/errors.js";
import { scrubCluster } from "../client/scrub.js";
import { poolInfo } from "../client/status.js";
import { unary, type Served } from "../rpc/server.js";
import { ADMIN, DISCOVERY, MEMBERSHIP, service, type Description, type Heartbeat } from "../rpc/services.js";
import type { Coordinator } from "./coordinator.js";
import type { Seat } from "./seat.js";

export function notActive(seat: Seat): StrewnError {
  const active = seat.activeAddress();
  const why = active ? `${active} is first in line` : "it is starting or stopping, or cannot reach etcd";
  return new StrewnError("UNAVAILABLE", `this coordinator is not active (${why})`);
}

export async function statusOf(coordinator: Coordinator): Promise<ClusterStatus> {
  const found = await coordinator.status();
  const obstacle = coordinator.maps.obstacle();
  return obstacle ? { ...found, warnings: [`the map cannot change: ${obstacle.message}`, ...found.warnings] } : found;
}

export function coordinatorServices(seat: () => Seat): Served[] {
  const method = <Request>(
    handle: (coordinator: Coordinator, request: Request, signal: AbortSignal) => Promise<object | void> | object,
  ) =>
    unary<Request, object>(async (request, call) => {
      const coordinator = seat().active();
      if (!coordinator) throw notActive(seat());
      const cancelled = new AbortController();
      call.once("cancelled", () => cancelled.abort("cancelled"));
      return (await handle(coordinator, request, cancelled.signal)) ?? {};
    });
  const admin = {
    CreatePool: method<PoolOptions & { name: string }>((coordinator, request) => coordinator.createPool(request.name, request)),
    DeletePool: method<{ name: string; ifEmpty: boolean }>(({ deletion }, { name, ifEmpty }) =>
      ifEmpty ? deletion.deleteIfEmpty(name) : deletion.delete(name),
    ),
    ListPools: method(({ maps }) => ({ pools: maps.current().pools.map(poolInfo) })),
    Status: method(statusOf),
    Scrub: method<{ pool: string }>(({ proposer }, { pool }, signal) => scrubCluster(proposer, pool, signal)),
    Drain: method<{ node: string; cancel: boolean }>((coordinator, { node, cancel }) => coordinator.drain(node, cancel)),
    Salvage: method<{ pool: string; dryRun: boolean }>((coordinator, { pool, dryRun }) => coordinator.salvage(pool, dryRun)),
    Configure: method<Partial<Settings>>((coordinator, change) => coordinator.configure(change)),
  };
  const takeHeartbeat = method<Heartbeat>(async ({ maps, membership }, beat) => {
    if (beat.clusterId === maps.current().clusterId) maps.noteEpoch(beat.knownEpoch);
    return { map: await membership.heartbeat(beat) };
  });
  // A bare status is no verdict on the node: as when no coordinator runs, a node that has a map starts without one.
  const heartbeat: handleUnaryCall<Heartbeat, object> = (call, callback) =>
    seat().active() ? takeHeartbeat(call, callback) : callback({ code: status.UNAVAILABLE, details: notActive(seat()).message });
  const describe = unary(({ knownEpoch }: { knownEpoch: number }) => description(seat(), knownEpoch));
  return [
    { definition: service(DISCOVERY), handlers: { Describe: describe } },
    { definition: service(ADMIN), handlers: admin },
    { definition: service(MEMBERSHIP), handlers: { Heartbeat: heartbeat } },
  ];
}

/** Whoever has a map takes the first coordinator that answers for the active one, so a standby answers only new clients. */
function description(seat: Seat, knownEpoch: number): Description {
  const map = seat.active()?.maps.current() ?? (knownEpoch === 0 ? seat.lastMap : undefined);
  if (!map) throw notActive(seat);
  return { role: "coordinator", map: map.epoch > knownEpoch ? map : undefined, clusterId: map.clusterId };
}

import { randomUUID } from "node:crypto";
import type { PoolOptions, Settings } from "../base/admin-types.js";
import { systemClock, systemRandom } from "../base/clock.js";
import { messageOf } from "../base/errors.js";
import type { Log } from "../base/job.js";
import { scrubCluster } from "../client/scrub.js";
import { poolInfo } from "../client/status.js";
import { advertisedAddress } from "../rpc/address.js";
import { Endpoint } from "../rpc/channel.js";
import { NodeLinks } from "../rpc/node-links.js";
import { callMetadata, type Security } from "../rpc/security.js";
import { checkListen, serve, unary, type RunningServer, type Served } from "../rpc/server.js";
import { ADMIN, BLOCKS, DISCOVERY, MEMBERSHIP, NODE_ID_KEY, service, type Description, type Heartbeat } from "../rpc/services.js";
import { Folder } from "../storage/folder.js";
import { Coordinator } from "./coordinator.js";
import { MapKeeper } from "./map-keeper.js";
import { LevelMapStore } from "./map-store.js";

export const DEFAULT_OUT_AFTER_MS = 600_000;
const PROBE_TIMEOUT_MS = 2000;

export interface CoordinatorServerOptions {
  dir: string;
  listen: string;
  advertise?: string;
  outAfterMs?: number;
  security: Security;
  log: Log;
}

export async function startCoordinator(options: CoordinatorServerOptions): Promise<RunningServer> {
  const { security, log, outAfterMs = DEFAULT_OUT_AFTER_MS } = options;
  checkListen(options.listen, security);
  let announce!: (coordinator: Coordinator) => void;
  // The port is taken first, so that a start which fails on it leaves the folder untouched.
  const server = await serve(options.listen, security, coordinatorServices(new Promise((resolve) => (announce = resolve))));
  const closers: (() => unknown)[] = [() => server.stop()];
  const stop = async (): Promise<void> => {
    for (const close of closers.splice(0)) await close();
  };
  try {
    const address = advertisedAddress(server.address, options.advertise);
    const folder = await Folder.open(options.dir, "coordinator");
    closers.push(() => folder.close());
    const store = await LevelMapStore.open(folder);
    closers.splice(1, 0, () => store.close());
    const maps = await MapKeeper.open(store, randomUUID());
    await maps.change((map) => (map.coordinators.join() === address ? map : { ...map, coordinators: [address] }));
    const network = new NodeLinks({ current: () => maps.current(), noteEpoch: () => undefined }, security);
    const probe = (at: string, nodeId: string): Promise<string | undefined> => probeNode(at, nodeId, security);
    const coordinator = new Coordinator({ maps, network, clock: systemClock, random: systemRandom, log, outAfterMs, probe });
    closers.splice(1, 0, () => Promise.all([coordinator.stop(), network.close()]));
    announce(coordinator);
    return { address, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function probeNode(address: string, nodeId: string, security: Security): Promise<string | undefined> {
  const endpoint = new Endpoint(address, security);
  const metadata = callMetadata(security);
  metadata.set(NODE_ID_KEY, nodeId);
  const ping = endpoint.call(BLOCKS, "Ping", {}, { timeoutMs: PROBE_TIMEOUT_MS, metadata });
  return ping.then(() => undefined, messageOf).finally(() => endpoint.close());
}

function coordinatorServices(ready: Promise<Coordinator>): Served[] {
  const method = <Request>(
    handle: (coordinator: Coordinator, request: Request, signal: AbortSignal) => Promise<object | void> | object,
  ) =>
    unary<Request, object>(async (request, call) => {
      const cancelled = new AbortController();
      call.once("cancelled", () => cancelled.abort("cancelled"));
      return (await handle(await ready, request, cancelled.signal)) ?? {};
    });
  const describe = ({ maps }: Coordinator, { knownEpoch }: { knownEpoch: number }): Description => ({
    role: "coordinator",
    map: maps.current().epoch > knownEpoch ? maps.current() : undefined,
  });
  const admin = {
    CreatePool: method<PoolOptions & { name: string }>((coordinator, request) => coordinator.createPool(request.name, request)),
    DeletePool: method<{ name: string }>((coordinator, { name }) => coordinator.deletePool(name)),
    ListPools: method(({ maps }) => ({ pools: maps.current().pools.map(poolInfo) })),
    Status: method((coordinator) => coordinator.status()),
    Scrub: method<{ pool: string }>(({ proposer }, { pool }, signal) => scrubCluster(proposer, pool, signal)),
    Drain: method<{ node: string; cancel: boolean }>((coordinator, { node, cancel }) => coordinator.drain(node, cancel)),
    Salvage: method<{ pool: string; dryRun: boolean }>((coordinator, { pool, dryRun }) => coordinator.salvage(pool, dryRun)),
    Configure: method<Partial<Settings>>((coordinator, change) => coordinator.configure(change)),
  };
  const heartbeat = method<Heartbeat>(async ({ membership }, beat) => ({ map: await membership.heartbeat(beat) }));
  return [
    { definition: service(DISCOVERY), handlers: { Describe: method(describe) } },
    { definition: service(ADMIN), handlers: admin },
    { definition: service(MEMBERSHIP), handlers: { Heartbeat: heartbeat } },
  ];
}

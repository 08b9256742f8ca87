import { StrewnError } from "../base/errors.js";
import type { DescribeRequest } from "../base/generated/v1.js";
import { THIS_BUILD } from "../base/release.js";
import { advertisedAddress, parseAddresses } from "../rpc/address.js";
import type { BareCall } from "../rpc/pages/bare-call.js";
import type { Security } from "../rpc/security.js";
import { serve, unary, type RunningServer, type Served } from "../rpc/server.js";
import {
  BLOCKS,
  DISCOVERY,
  EXCHANGE_PATH,
  NODE_ID_KEY,
  PEER,
  service,
  type Description,
  type StoredMaps,
  type Testimony,
} from "../rpc/services.js";
import { collectNode } from "./metrics.js";
import { StorageNode, type NodeOptions } from "./storage-node.js";

export interface NodeServerOptions extends NodeOptions {
  listen: string;
  advertise?: string;
  httpListen?: string;
}

/** Resolves once the node serves. */
export async function startNode(options: NodeServerOptions): Promise<RunningServer & { name: string; http?: string }> {
  const node = new StorageNode({ ...options, coordinators: parseAddresses(options.coordinators) });
  const isHealthy = (): boolean => node.canServe();
  // The ports are taken first, so that a start which fails on one leaves the folder untouched.
  const server = await serve(options.listen, options.security, nodeServices(node), { isHealthy });
  let monitor: RunningServer | undefined;
  const stop = async (): Promise<void> => void (await Promise.all([server.stop(), monitor?.stop(), node.stop()]));
  try {
    const address = advertisedAddress(server.address, options.advertise);
    if (options.httpListen) monitor = await monitorNode(options.httpListen, options.security, node);
    await node.start(address);
    return { address, name: node.folder?.identity.name || (options.name ?? ""), http: monitor?.address, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function monitorNode(listen: string, security: Security, node: StorageNode): Promise<RunningServer> {
  const { startMonitor } = await import("../monitoring/monitor.js");
  return startMonitor({
    listen,
    security,
    role: "node",
    isHealthy: () => node.canServe(),
    collect: (registry) => collectNode(registry, node),
  });
}

function nodeServices(node: StorageNode): Served[] {
  /** Addresses get reused, and a vote by the wrong node would count twice. */
  const checkAddressee = (nodeId: unknown): void => {
    if (nodeId !== node.folder?.identity.id) throw new StrewnError("UNAVAILABLE", "another node has that address");
  };
  const exchange = (call: BareCall): void => {
    checkAddressee(call.headers[NODE_ID_KEY]);
    node.exchanges.accept(call);
  };
  const ping = unary((_request, { metadata }) => {
    checkAddressee(metadata.get(NODE_ID_KEY)[0]);
    if (node.monitor?.isStalled()) throw new StrewnError("UNAVAILABLE", "its disk does not answer");
    return {};
  });
  const describe = unary(({ knownEpoch, brief }: DescribeRequest): Description => {
    const map = node.maps?.current();
    return { role: "node", map: map && map.epoch > knownEpoch && !brief ? map : undefined, ...THIS_BUILD };
  });
  const storedMaps = unary(({ knownEpoch }: { knownEpoch: number }): StoredMaps => {
    const [map, proposal] = [node.maps?.current(), node.follower?.proposal()].map((one) =>
      one && one.epoch >= knownEpoch ? one : undefined,
    );
    return { map, proposal };
  });
  const witness = unary((testimony: Testimony): Testimony => {
    checkAddressee(testimony.to);
    if (!node.guard) throw new StrewnError("UNAVAILABLE", "it is opening its disk");
    return node.guard.answer(testimony);
  });
  return [
    { definition: service(PEER), handlers: { StoredMaps: storedMaps, Witness: witness } },
    { definition: service(DISCOVERY), handlers: { Describe: describe } },
    { definition: service(BLOCKS), handlers: { Ping: ping }, bareHandlers: { [EXCHANGE_PATH]: exchange } },
  ];
}

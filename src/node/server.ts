import type { Metadata } from "@grpc/grpc-js";
import { StrewnError } from "../base/errors.js";
import { advertisedAddress, parseAddresses } from "../rpc/address.js";
import { serve, unary, type RunningServer, type Served } from "../rpc/server.js";
import { BLOCKS, DISCOVERY, exchangeMethod, NODE_ID_KEY, service, type Description } from "../rpc/services.js";
import { toStatus } from "../rpc/status.js";
import type { ExchangeStream } from "./exchange.js";
import { StorageNode, type NodeOptions } from "./storage-node.js";

export interface NodeServerOptions extends NodeOptions {
  listen: string;
  advertise?: string;
}

/** Resolves once the node serves. */
export async function startNode(options: NodeServerOptions): Promise<RunningServer & { name: string }> {
  const node = new StorageNode({ ...options, coordinators: parseAddresses(options.coordinators) });
  // The port is taken first, so that a start which fails on it leaves the folder untouched.
  const server = await serve(options.listen, options.security, nodeServices(node));
  const stop = async (): Promise<void> => void (await Promise.all([server.stop(), node.stop()]));
  try {
    const address = advertisedAddress(server.address, options.advertise);
    await node.start(address);
    return { address, name: node.folder?.identity.name ?? "", stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function nodeServices(node: StorageNode): Served[] {
  /** Addresses get reused, and a vote by the wrong node would count twice. */
  const checkAddressee = (metadata: Metadata): void => {
    if (metadata.get(NODE_ID_KEY)[0] !== node.folder?.identity.id)
      throw new StrewnError("UNAVAILABLE", "another node has that address");
  };
  const count = (way: "in" | "out", bytes: number): void =>
    void (node.counters[way === "in" ? "receivedBytes" : "sentBytes"] += bytes);
  const blocks = {
    Exchange(stream: ExchangeStream): void {
      try {
        checkAddressee(stream.metadata);
        node.exchanges.accept(stream);
      } catch (error) {
        stream.emit("error", toStatus(error));
      }
    },
    Ping: unary((_request, { metadata }) => {
      checkAddressee(metadata);
      if (node.isDiskStalled()) throw new StrewnError("UNAVAILABLE", "its disk does not answer");
      return {};
    }),
  };
  const describe = unary(({ knownEpoch }: { knownEpoch: number }): Description => {
    const map = node.maps?.current();
    return { role: "node", map: map && map.epoch > knownEpoch ? map : undefined };
  });
  return [
    { definition: service(DISCOVERY), handlers: { Describe: describe } },
    { definition: { ...service(BLOCKS), Exchange: exchangeMethod(count) }, handlers: blocks },
  ];
}

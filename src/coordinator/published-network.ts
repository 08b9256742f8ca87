import { epochNeededBy, type Reply, type Request } from "../protocol/messages.js";
import type { Network } from "../protocol/proposer/proposer.js";
import type { Publisher } from "./publisher.js";

/**
 * Holds back the coordinator's own requests until the map that they are from is published. That map could yet be lost, and its
 * epoch be given to another. A late request would then raise a group's epoch on its holder, which would refuse all others for ever.
 */
export function publishedOnly(network: Network, publisher: Publisher): Network {
  const isPublished = (request: Request): boolean => epochNeededBy(request) <= (publisher.published?.epoch ?? 0);
  const callLater = async (node: number, request: Request): Promise<Reply> => {
    await publisher.untilPublished(epochNeededBy(request));
    if (isPublished(request)) return network.call(node, request);
    throw new Error("too few nodes have the coordinator's map");
  };
  return {
    endsEveryCall: network.endsEveryCall,
    quietMs: (node) => network.quietMs(node),
    call: (node, request) => (isPublished(request) ? network.call(node, request) : callLater(node, request)),
  };
}

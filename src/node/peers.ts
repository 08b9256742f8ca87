import { hasCode } from "../base/errors.js";
import type { NodeEntry } from "../map/types.js";
import { Endpoint } from "../rpc/channel.js";
import type { Security } from "../rpc/security.js";
import { BLOCKS, PEER, type Testimony } from "../rpc/services.js";

/** A silent witness delays a node's start by this much. */
const TIMEOUT_MS = 1000;
const PING_TIMEOUT_MS = 2000;

/** A node's calls to others, outside the block protocol. */
export class Peers {
  /** By node id. */
  private readonly endpoints = new Map<string, Endpoint>();

  constructor(private readonly security: Security) {}

  /** Resolves to nothing if the peer is of a release that does not serve the call. */
  witness(peer: NodeEntry, testimony: Testimony): Promise<Testimony | undefined> {
    return this.endpointOf(peer)
      .call<Testimony>(PEER, "Witness", testimony, { timeoutMs: TIMEOUT_MS })
      .catch((error: unknown) => (hasCode(error, "REFUSED") ? undefined : Promise.reject(error)));
  }

  async ping(peer: NodeEntry): Promise<void> {
    const endpoint = this.endpointOf(peer);
    try {
      await endpoint.call(BLOCKS, "Ping", {}, { timeoutMs: PING_TIMEOUT_MS, node: peer.id });
    } catch (error) {
      // A connection that a firewall has cut may never recover.
      if (this.endpoints.get(peer.id) === endpoint) this.endpoints.delete(peer.id);
      endpoint.close();
      throw error;
    }
  }

  close(): void {
    for (const endpoint of this.endpoints.values()) endpoint.close();
  }

  private endpointOf({ id, address }: NodeEntry): Endpoint {
    let endpoint = this.endpoints.get(id);
    if (endpoint?.address !== address) {
      endpoint?.close();
      this.endpoints.set(id, (endpoint = new Endpoint(address, this.security)));
    }
    return endpoint;
  }
}

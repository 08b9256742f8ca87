import { hasCode } from "../base/errors.js";
import type { NodeEntry } from "../map/types.js";
import { Endpoint } from "../rpc/channel.js";
import type { Security } from "../rpc/security.js";
import { PEER, type Testimony } from "../rpc/services.js";

/** A silent witness delays a node's start by this much. */
const TIMEOUT_MS = 1000;

/** A node's calls to the service `Peer` of others. */
export class Peers {
  /** By node id. */
  private readonly endpoints = new Map<string, Endpoint>();

  constructor(private readonly security: Security) {}

  /** Resolves to nothing if the peer is of a release that does not serve the call. */
  witness({ id, address }: NodeEntry, testimony: Testimony): Promise<Testimony | undefined> {
    let endpoint = this.endpoints.get(id);
    if (endpoint?.address !== address) {
      endpoint?.close();
      this.endpoints.set(id, (endpoint = new Endpoint(address, this.security)));
    }
    return endpoint
      .call<Testimony>(PEER, "Witness", testimony, { timeoutMs: TIMEOUT_MS })
      .catch((error: unknown) => (hasCode(error, "REFUSED") ? undefined : Promise.reject(error)));
  }

  close(): void {
    for (const endpoint of this.endpoints.values()) endpoint.close();
  }
}

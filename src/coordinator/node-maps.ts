// Asks nodes for their copies of the map.

import { setTimeout as delay } from "node:timers/promises";
import { hasCode, messageOf } from "../base/errors.js";
import { membersOf } from "../map/majority.js";
import type { ClusterMap } from "../map/types.js";
import { Endpoint } from "../rpc/channel.js";
import type { Security } from "../rpc/security.js";
import { DISCOVERY, PEER, type Description, type StoredMaps } from "../rpc/services.js";
import type { Answer, NodeMaps } from "./restore.js";

/** A silent node delays every start and take-over by this much. Its first heartbeat is checked too. */
const CHECK_TIMEOUT_MS = 500;
const ASK_TIMEOUT_MS = 2000;
const ASK_TRIES = 3;
const BETWEEN_TRIES_MS = 300;
const FIRST_ASKED = 3;
const NO_EPOCH_SO_HIGH = 2 ** 32 - 1;

export class RemoteNodes implements NodeMaps {
  /** `coordinator` is the caller's own address, which the nodes may not know yet. */
  constructor(
    private readonly security: Security,
    private readonly coordinator = "",
  ) {}

  glance(address: string, fromEpoch: number): Promise<Answer> {
    return this.ask(address, fromEpoch, CHECK_TIMEOUT_MS).catch(messageOf);
  }

  async askPatiently(address: string, nodeId?: string): Promise<Answer> {
    for (let tried = 1; ; tried++) {
      const stored = await this.ask(address, 0, ASK_TIMEOUT_MS, nodeId).catch(messageOf);
      const answer = typeof stored === "string" || stored.map || stored.proposal ? stored : `${address} has no map yet`;
      if (typeof answer !== "string" || tried === ASK_TRIES) return answer;
      await delay(BETWEEN_TRIES_MS);
    }
  }

  /** Only tells the nodes there where this coordinator is. */
  async announce(address: string): Promise<void> {
    await this.glance(address, NO_EPOCH_SO_HIGH);
  }

  private async ask(address: string, knownEpoch: number, timeoutMs: number, node?: string): Promise<StoredMaps> {
    const endpoint = new Endpoint(address, this.security);
    try {
      return await endpoint.call<StoredMaps>(
        PEER,
        "StoredMaps",
        { knownEpoch, coordinator: this.coordinator },
        { timeoutMs, node },
      );
    } catch (error) {
      if (!hasCode(error, "REFUSED")) throw error;
      // It does not serve that call: it is of release 0.1, or no node.
      const { role, map } = await endpoint.call<Description>(DISCOVERY, "Describe", { knownEpoch }, { timeoutMs });
      if (role !== "node") throw new Error(`${address} is a ${role}, not a node`, { cause: error });
      return { map };
    } finally {
      endpoint.close();
    }
  }
}

/** A published map, which may not be the newest, if any of the members answers. */
export async function mapOfSomeNode(stored: ClusterMap, security: Security): Promise<ClusterMap | undefined> {
  const nodes = new RemoteNodes(security);
  const ask = async ({ address }: { address: string }): Promise<ClusterMap> => {
    const answer = await nodes.glance(address, 0);
    if (typeof answer !== "string" && answer.map?.clusterId === stored.clusterId) return answer.map;
    throw new Error("it gave no map");
  };
  const members = membersOf(stored).sort((a, b) => Number(b.state === "up") - Number(a.state === "up"));
  return Promise.any(members.slice(0, FIRST_ASKED).map(ask))
    .catch(() => Promise.any(members.slice(FIRST_ASKED).map(ask)))
    .catch(() => undefined);
}

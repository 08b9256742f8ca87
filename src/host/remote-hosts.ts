// What an operator asks of a cluster's hosts.

import { setTimeout as delay } from "node:timers/promises";
import { hasCode, messageOf, StrewnError } from "../base/errors.js";
import type { HostInfo } from "../base/generated/internal.js";
import { quote } from "../base/text.js";
import { discoverMap } from "../client/connect.js";
import { membersOf } from "../map/majority.js";
import type { ClusterMap } from "../map/types.js";
import type { ConnectOptions } from "../model/api.js";
import { Endpoint } from "../rpc/channel.js";
import { MapTracker } from "../rpc/map-tracker.js";
import type { Security } from "../rpc/security.js";
import { HOST } from "../rpc/services.js";
import { TicketSecurity } from "../rpc/tickets/ticket-security.js";
import { formatTicket, newSecret } from "../rpc/tickets/ticket.js";
import type { HostCalls } from "./calls.js";
import { ClusterView } from "./cluster-view.js";
import { peersIn } from "./placement.js";

const INSPECT_TIMEOUT_MS = 3000;
const CHANGE_TIMEOUT_MS = 60_000;
const IN_CHARGE_WAIT_MS = 20_000;

type RemoteHost = HostInfo & { address: string };

export class RemoteHosts {
  private constructor(
    private readonly map: ClusterMap,
    private security: Security,
  ) {}

  static async of(address: string, options: ConnectOptions): Promise<RemoteHosts> {
    const { map, seeds, access: security } = await discoverMap(address, options);
    const maps = new MapTracker({ map, seeds, security });
    await maps.catchUp().finally(() => maps.close());
    return new RemoteHosts(maps.current(), security);
  }

  /** Makes a second secret valid everywhere, and then has every host use it. Resolves to the new ticket. */
  async rotateSecret(): Promise<string> {
    const hosts = await this.all();
    // A rotation that was cut off goes on. Of two that start together, the first host lets only one pass.
    const secret = hosts.map(newerSecretOf).find(Boolean) ?? newSecret();
    for (const host of hosts) await this.call(host.address, "AcceptSecret", { secret });
    for (const host of hosts) await this.call(host.address, "UseSecret", { secret });
    return this.ticketWith(secret);
  }

  /** Makes the old secret invalid. Resolves to the ticket that remains. */
  async finishRotation(): Promise<string> {
    const hosts = await this.all();
    const secret = hosts.map(newerSecretOf).find(Boolean);
    if (!secret) throw new StrewnError("REFUSED", 'no rotation is under way; "strewn rotate-secret" starts one');
    const behind = hosts.find(({ secrets }) => secrets[0] !== secret);
    if (behind)
      throw new StrewnError(
        "REFUSED",
        `host ${quote(behind.name)} does not use the new secret; run "strewn rotate-secret" again`,
      );
    this.security = await TicketSecurity.of([secret]);
    for (const host of hosts) await this.call(host.address, "RetireSecret", { secret });
    return this.ticketWith(secret);
  }

  /** `name` is that of a host, or of one of its nodes. Resolves once the nodes follow the new coordinator. */
  async takeOver(name: string, without: string[]): Promise<{ host: string; coordinator: string }> {
    const { hosts } = await this.inspect();
    const node = this.map.nodes.find((one) => one.name === name);
    const id = node ? (await this.call(node.address, "Inspect", {})).id : undefined;
    const named = hosts.filter((host) => host.name === name || host.id === id);
    if (named.length !== 1) {
      const cause = named.length > 1 ? "several hosts have that name, so give one of its nodes" : "no host of that name answers";
      throw new StrewnError(
        "NOT_FOUND",
        `${quote(name)}: ${cause}; those that answer are ${hosts.map((host) => quote(host.name)).join(", ")}`,
      );
    }
    const [heir] = named;
    const view = new ClusterView(this.security, this.map);
    try {
      if (heir.coordinator && (await view.isInCharge(heir.coordinator)))
        return { host: heir.name, coordinator: heir.coordinator };
      const former = hosts.filter((host) => host !== heir && host.coordinator);
      for (const host of former) await this.call(host.address, "Resign", {});
      for (const address of this.map.coordinators)
        if (await view.isInCharge(address)) throw new StrewnError("REFUSED", `the coordinator at ${address} runs; stop it first`);
      const { coordinator } = await this.call(heir.address, "TakeOver", { without }).catch((error: unknown) => {
        if (former.length === 0 || !(error instanceof StrewnError)) throw error;
        throw new StrewnError(error.code, `${error.message}. No coordinator runs until a takeover succeeds`);
      });
      for (const deadline = performance.now() + IN_CHARGE_WAIT_MS; !(await view.isInCharge(coordinator)); await delay(200)) {
        if (performance.now() < deadline) continue;
        const cure = 'start the nodes that are down, or "strewn drain" those that are gone for good';
        throw new StrewnError(
          "OUTCOME_UNKNOWN",
          `a coordinator runs at ${coordinator}, and waits for most nodes, in two zones where there are two; ${cure}`,
        );
      }
      return { host: heir.name, coordinator };
    } finally {
      view.close();
    }
  }

  async replaceDisk(name: string): Promise<{ host: string; node: string }> {
    const node = this.map.nodes.find((one) => one.name === name || one.id === name);
    if (!node) throw new StrewnError("NOT_FOUND", `there is no node ${quote(name)}; "strewn status" lists the nodes`);
    return { host: (await this.call(node.address, "ReplaceDisk", { nodeId: node.id })).name, node: node.name };
  }

  private ticketWith(secret: string): string {
    return formatTicket({ secret, addresses: peersIn(this.map, []) });
  }

  /** A host that missed a step could be locked out. */
  private async all(): Promise<RemoteHost[]> {
    const { hosts, troubles } = await this.inspect();
    if (troubles.length === 0) return hosts;
    const cure = 'start it under "strewn serve", or "strewn drain" its nodes if it is gone for good';
    throw new StrewnError("UNAVAILABLE", `every host must take part, and ${troubles[0]}; ${cure}`);
  }

  /** Each host once, in the order of the map. */
  private async inspect(): Promise<{ hosts: RemoteHost[]; troubles: string[] }> {
    // A host whose nodes are all out may still run, with a gateway or the coordinator. It need not answer.
    const addresses = [...new Set(this.map.nodes.map(({ address }) => address))];
    const isNeeded = (at: number): boolean => membersOf(this.map).some(({ address }) => address === addresses[at]);
    const ask = (address: string): Promise<RemoteHost | string> =>
      this.call(address, "Inspect", {}).then((info) => ({ ...info, address }), messageOf);
    const answers = await Promise.all(addresses.map(ask));
    const answered = answers.filter((answer) => typeof answer !== "string");
    const hosts = answered.filter(({ id }, at) => answered.findIndex((other) => other.id === id) === at);
    return { hosts, troubles: answers.flatMap((answer, at) => (typeof answer === "string" && isNeeded(at) ? answer : [])) };
  }

  private async call<Name extends keyof HostCalls>(
    address: string,
    method: Name,
    request: Parameters<HostCalls[Name]>[0],
  ): Promise<HostInfo> {
    const endpoint = new Endpoint(address, this.security);
    try {
      return await endpoint.call<HostInfo>(HOST, method, request, {
        timeoutMs: method === "Inspect" ? INSPECT_TIMEOUT_MS : CHANGE_TIMEOUT_MS,
      });
    } catch (error) {
      if (!hasCode(error, "REFUSED") || !error.cause) throw error;
      throw new StrewnError("REFUSED", `the node at ${address} does not run under "strewn serve"`);
    } finally {
      endpoint.close();
    }
  }
}

function newerSecretOf({ secrets, hasSwitched }: HostInfo): string | undefined {
  return secrets.length > 1 ? secrets[hasSwitched ? 0 : 1] : undefined;
}

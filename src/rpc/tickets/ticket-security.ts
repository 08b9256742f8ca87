import { hostname } from "node:os";
import type { TlsOptions } from "../../base/tls-options.js";
import type { Security } from "../security.js";

/** What a process of a cluster with tickets presents and accepts. The secret is the token, and its authority certifies servers. */
export class TicketSecurity implements Security {
  readonly isFromTicket = true;
  token = "";
  otherToken: string | undefined;
  tls: TlsOptions = {};
  private readonly watchers = new Set<() => void>();

  private constructor(private readonly hosts: string[] | undefined) {}

  /** A server gives the hosts by which others call it. */
  static async of(secrets: readonly string[], hosts?: string[]): Promise<TicketSecurity> {
    const security = new TicketSecurity(hosts && [...hosts, hostname(), "localhost", "127.0.0.1"]);
    await security.update(secrets);
    return security;
  }

  /** Presents the first secret from now on, and accepts a second too. One call at a time. */
  async update(secrets: readonly string[]): Promise<void> {
    // It takes a while to load, which those without a ticket are spared.
    const { Authority } = await import("./authority.js");
    const authorities = await Promise.all(secrets.map((secret) => Authority.of(secret)));
    const [own, other] = [authorities[0], authorities.at(1)];
    const ca = (await Promise.all(authorities.map((authority) => authority.certify()))).join("");
    const issued = this.hosts && (await own.issue(this.hosts));
    // With this link in the chain, a client that has only the other secret trusts the certificate too.
    if (issued && other) issued.cert += await other.certify(own);
    [this.token, this.otherToken, this.tls] = [secrets[0], secrets.at(1), { ca, ...issued }];
    for (const watcher of this.watchers) watcher();
  }

  watch(onChange: () => void): void {
    this.watchers.add(onChange);
  }
}

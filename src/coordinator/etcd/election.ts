import { base64, type Compare, type EtcdClient, type Range } from "./client.js";

/** How long a dead coordinator keeps its place. */
const LEASE_SECONDS = 5;

/** Each coordinator keeps a key alive under a lease, and the one with the oldest key is active. */
export class Election {
  /** The coordinators' addresses at the last look, the active one first. */
  line: string[] = [];
  private lease: string | undefined;
  private validUntil = 0;
  private first: { key: string; create_revision: string } | undefined;

  constructor(
    private readonly etcd: EtcdClient,
    private readonly address: string,
  ) {}

  /** Whether etcd has answered within the lease's time. */
  get isInLine(): boolean {
    return performance.now() < this.validUntil;
  }

  /** While we are first: a condition that holds in etcd until we have lost the place. */
  get mandate(): (Compare & { target: "CREATE" }) | undefined {
    return this.isInLine && this.first?.key === this.ownKey() ? { ...this.first, target: "CREATE" } : undefined;
  }

  /** Renews our lease, or joins the line at its end, and looks who is in it. */
  async renew(): Promise<void> {
    const askedAt = performance.now();
    const lease = (await this.keepAlive()) ?? (await this.grant());
    const look = { key: this.etcd.key("coordinators/"), range_end: this.etcd.key("coordinators0") };
    const { kvs = [] } = (await this.etcd.call<Range>("kv/range", look)).reply;
    const line = kvs.sort((a, b) => Number(a.create_revision) - Number(b.create_revision));
    this.first = line[0] && { key: line[0].key, create_revision: line[0].create_revision };
    this.line = line.map(({ value = "" }) => Buffer.from(value, "base64").toString());
    if (this.lease !== lease) return;
    if (!line.some(({ key }) => key === this.ownKey()))
      await this.etcd.call("kv/put", { key: this.ownKey(), value: base64(this.address), lease });
    if (this.lease === lease) this.validUntil = askedAt + LEASE_SECONDS * 1000;
  }

  /** Lets the next in line take over at once. If etcd cannot be told, the lease runs out. */
  async resign(): Promise<void> {
    const { lease } = this;
    this.lease = undefined;
    if (lease) await this.etcd.call("lease/revoke", { ID: lease }).catch(() => undefined);
  }

  private ownKey(): string {
    return this.etcd.key(`coordinators/${this.lease}`);
  }

  private async keepAlive(): Promise<string | undefined> {
    const { lease } = this;
    if (!lease) return undefined;
    const { reply } = await this.etcd.call<{ TTL?: string }>("lease/keepalive", { ID: lease });
    return Number(reply.TTL) > 0 ? lease : undefined;
  }

  private async grant(): Promise<string> {
    this.lease = undefined;
    return (this.lease = (await this.etcd.call<{ ID: string }>("lease/grant", { TTL: LEASE_SECONDS })).reply.ID);
  }
}

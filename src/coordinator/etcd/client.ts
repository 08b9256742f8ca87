// etcd's v3 API through its JSON gateway. Keys and values are in base64, and 64-bit numbers are strings.

import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { hasCode, invalid, messageOf, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { TlsOptions } from "../../base/tls-options.js";
import { socketLookup } from "../../rpc/names/lookup.js";

const TRY_TIMEOUT_MS = 2000;
const TRIES_PER_MEMBER = 2;
const BETWEEN_TRIES_MS = 100;
const DEFAULT_PREFIX = "/strewn";
const NO_GATEWAY =
  "it does not serve etcd's JSON gateway; put \"enable-grpc-gateway: true\" in etcd's config file, " +
  "and check that this is the client URL of etcd 3.4 or later";
/** What other settings of etcd make it say, and the cure. */
const CURES: [RegExp, string][] = [
  [/user name is empty|CommonName of client/, 'Strewn cannot log in to etcd; use one without users ("etcdctl auth disable")'],
  [/database space exceeded/, "compact and defragment etcd, disarm its alarm, and run it with --auto-compaction-retention=1h"],
  [/wrong version number|packet length too long/, "it does not speak TLS; write http:// in --etcd"],
];

/** One member is set up so that it takes no call. Another may. */
class NoGatewayError extends Error {}

export interface EtcdOptions {
  /** The members' client URLs. */
  urls: string[];
  /** What our keys start with. Each cluster on one etcd needs its own. */
  prefix?: string;
  tls?: TlsOptions;
}

export interface KeyValue {
  key: string;
  value: string;
  create_revision: string;
  mod_revision: string;
}

export interface Range {
  kvs?: KeyValue[];
}

/** One condition of a transaction. */
export type Compare = { key: string } & ({ target: "MOD"; mod_revision: string } | { target: "CREATE"; create_revision: string });

export function base64(data: string | Uint8Array): string {
  return Buffer.from(data).toString("base64");
}

export class EtcdClient {
  private readonly members: URL[];
  private readonly prefix: string;
  private readonly agents: { http: http.Agent; https: https.Agent };
  private at = 0;
  private isClosed = false;

  constructor({ urls, prefix = DEFAULT_PREFIX, tls = {} }: EtcdOptions) {
    this.members = urls.map(parseMember);
    if (this.members.length === 0) throw invalid("--etcd needs a URL, such as http://127.0.0.1:2379");
    const [ca, cert, key] = [tls.ca, tls.cert, tls.key].map((pem) => pem && Buffer.from(pem));
    if ((ca || cert) && this.members.some(({ protocol }) => protocol === "http:"))
      throw invalid("--etcd-ca and --etcd-cert need https:// in each URL of --etcd");
    this.prefix = prefix.replace(/\/+$/, "");
    this.agents = { http: new http.Agent({ keepAlive: true }), https: new https.Agent({ keepAlive: true, ca, cert, key }) };
  }

  key(name: string): string {
    return base64(`${this.prefix}/${name}`);
  }

  /** Tries one member after another, so a request may take effect more than once. `isRetry` says that it may have. */
  async call<Reply>(path: string, request: object): Promise<{ reply: Reply; isRetry: boolean }> {
    const body = JSON.stringify(request);
    const failures = new Set<string>();
    let mayHaveGateway = false;
    for (let tried = 0; tried < this.members.length * TRIES_PER_MEMBER && !this.isClosed; tried++) {
      const at = this.at;
      try {
        return { reply: await this.post<Reply>(new URL(`/v3/${path}`, this.members[at]), body), isRetry: tried > 0 };
      } catch (error) {
        if (hasCode(error, "REFUSED")) throw error;
        failures.add(`${this.members[at].origin}: ${withCure(messageOf(error))}`);
        mayHaveGateway ||= !(error instanceof NoGatewayError);
        this.at = (at + 1) % this.members.length;
        await delay(BETWEEN_TRIES_MS);
      }
    }
    const causes = [...failures].join("; ");
    if (causes && !mayHaveGateway) throw new StrewnError("REFUSED", `cannot use etcd at ${causes}`);
    throw new StrewnError("UNAVAILABLE", `etcd does not answer (${causes}); check --etcd and etcd's quorum`);
  }

  /** Fails the calls under way. */
  close(): void {
    this.isClosed = true;
    for (const agent of Object.values(this.agents)) agent.destroy();
  }

  private async post<Reply>(url: URL, body: string): Promise<Reply> {
    const [transport, agent] = url.protocol === "https:" ? [https, this.agents.https] : [http, this.agents.http];
    const ended = new AbortController();
    const request = transport.request(url, { method: "POST", agent, lookup: socketLookup(ended.signal) });
    const timer = setTimeout(() => request.destroy(new Error("no answer in time")), TRY_TIMEOUT_MS);
    // An error after the headers also ends the response, and is reported from there.
    request.on("error", () => undefined);
    try {
      const [response] = (await once(request.end(body), "response")) as [http.IncomingMessage];
      return parseReply<Reply>(url, response.statusCode ?? 0, await text(response));
    } finally {
      clearTimeout(timer);
      ended.abort("ended");
    }
  }
}

function parseMember(member: string): URL {
  const url = URL.canParse(member.trim()) ? new URL(member.trim()) : undefined;
  if (member.includes("@")) throw invalid("--etcd takes no user or password; use a client certificate (--etcd-cert)");
  if (url && /^https?:$/.test(url.protocol) && url.pathname === "/") return url;
  throw invalid(`${quote(member)} is not the URL of an etcd member; write one such as http://127.0.0.1:2379`);
}

/** Throws `REFUSED` where another try would fare no better. */
function parseReply<Reply>(url: URL, status: number, body: string): Reply {
  let reply: { header?: object; result?: Reply; message?: string } | undefined;
  try {
    reply = JSON.parse(body);
  } catch {
    reply = undefined;
  }
  // A streaming call wraps its reply, or its error, and always has the status 200.
  if (status === 200 && (reply?.header || reply?.result)) return reply.result ?? (reply as Reply);
  // The gateway's own 404, as for a lease that has run out, is in JSON. A config file turns the gateway off unless it names it.
  if (status === 404 && !reply?.message) throw new NoGatewayError(NO_GATEWAY);
  const cause = `${status} ${quote(reply?.message ?? body.trim())}`;
  const isFinal = status >= 400 && status < 500 && status !== 408 && status !== 429;
  if (!isFinal) throw new Error(cause);
  throw new StrewnError("REFUSED", `etcd at ${url.origin} refuses ${url.pathname}: ${withCure(cause)}`);
}

function withCure(cause: string): string {
  const cure = CURES.find(([pattern]) => pattern.test(cause))?.[1];
  return cure ? `${cause.trim()}; ${cure}` : cause;
}

// The HTTP server behind every server's --http-listen.

import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import { systemClock } from "../base/clock.js";
import { hasCode, invalid, messageOf } from "../base/errors.js";
import { jobStatuses } from "../base/job-status.js";
import { discard } from "../base/pacing.js";
import { isLoopback, parseAddress } from "../rpc/address.js";
import { collectJobs } from "./jobs.js";
import type { MetricRegistry } from "./metrics.js";
import { acceptsToken, contextOptions, serverCredentials, type Security } from "../rpc/security.js";
import { checkListen, listenError, type RunningServer } from "../rpc/server.js";

export const HEALTH_PATH = "/healthz";
export const METRICS_PATH = "/metrics";
export const JOBS_PATH = "/jobs.json";
const CONNECTIONS_MAX = 256;
const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 5000 };
const IDLE_MS_MAX = 60_000;

const GUARD_HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "cache-control": "no-store",
};

export interface Page {
  /** The value of Content-Type. */
  type: string;
  body: string;
  /** Default: 200. */
  status?: number;
}

/** What GET answers, by path. */
export type Routes = Record<string, () => Page | Promise<Page>>;

type PageFinder = (path: string) => Page | Promise<Page>;

export interface MonitorOptions {
  listen: string;
  security: Security;
  role: string;
  isHealthy(): boolean;
  /** Runs at each scrape, to add the role's metrics to those of the process. */
  collect?(registry: MetricRegistry): void | Promise<void>;
  routes?: Routes;
}

/** Every path of a monitor with these routes. All but `HEALTH_PATH` are behind the token. */
export function monitorPaths(routes: Routes = {}): string[] {
  return [HEALTH_PATH, METRICS_PATH, JOBS_PATH, ...Object.keys(routes)];
}

export async function startMonitor(options: MonitorOptions): Promise<RunningServer> {
  checkListen(options.listen, options.security);
  const routes = new Map(Object.entries({ ...options.routes, ...(await standardRoutes(options)) }));
  const unknown = plain(404, `there is no such path; the paths are ${[...routes.keys()].join(" ")}`);
  return servePages(options.listen, options.security, (path) => routes.get(path)?.() ?? unknown);
}

/** Answers GET with `pageAt`, behind the token for all paths but `HEALTH_PATH`. */
export async function servePages(listen: string, security: Security, pageAt: PageFinder): Promise<RunningServer> {
  checkListen(listen, security);
  const server = httpServer(security);
  server.maxConnections = CONNECTIONS_MAX;
  server.timeout = IDLE_MS_MAX;
  server.on("request", (request: IncomingMessage, response: ServerResponse) => {
    discard(request);
    void answer(request, pageAt, security)
      .catch((error: unknown) => plain(hasCode(error, "UNAVAILABLE") ? 503 : 500, messageOf(error)))
      .then((page) => send(response, page));
  });
  const { host, port } = parseAddress(listen);
  await once(server.listen(port, host.replace(/^\[|\]$/g, "")), "listening").catch((error: unknown) => {
    throw listenError(listen, error);
  });
  const stop = (): Promise<void> => new Promise((resolve) => server.close(() => resolve()).closeAllConnections());
  return { address: `${host}:${(server.address() as AddressInfo).port}`, stop };
}

async function standardRoutes(options: MonitorOptions): Promise<Routes> {
  const { MetricRegistry, processMetrics } = await import("./metrics.js");
  processMetrics();
  return {
    [HEALTH_PATH]: () => (options.isHealthy() ? plain(200, "ok") : plain(503, "not serving")),
    [METRICS_PATH]: async () => {
      const registry = new MetricRegistry();
      registry.gauge("strewn_serving", "1 while /healthz answers 200.", [[{ role: options.role }, Number(options.isHealthy())]]);
      collectJobs(registry, jobStatuses(systemClock));
      await options.collect?.(registry);
      return { type: registry.contentType, body: await registry.text() };
    },
    [JOBS_PATH]: () => ({ type: "application/json", body: JSON.stringify({ jobs: jobStatuses(systemClock) }) }),
  };
}

function httpServer(security: Security): Server {
  // For its checks of the TLS options.
  serverCredentials(security);
  const { httpTls } = security;
  if (httpTls === null || !(httpTls ?? security.tls)) return createServer(TIMEOUTS);
  const context = (): SecureContextOptions => contextOptions({ ...security.tls, ...httpTls });
  try {
    // A client's certificate is demanded path by path, since a health check has none.
    const server = createTlsServer({ ...TIMEOUTS, ...context(), requestCert: security.mutualTls, rejectUnauthorized: false });
    security.watch?.(() => server.setSecureContext(context()));
    return server;
  } catch (error) {
    const flag = httpTls ? "--http-tls" : "--tls";
    throw invalid(`cannot use ${flag}-cert and ${flag}-key: ${messageOf(error)}`);
  }
}

async function answer(request: IncomingMessage, pageAt: PageFinder, security: Security): Promise<Page> {
  const [path] = (request.url ?? "").split("?");
  const refusal = path === HEALTH_PATH ? undefined : refusalOf(request, security);
  if (refusal) return refusal;
  if (request.method !== "GET" && request.method !== "HEAD") return plain(405, "this server is read-only; use GET");
  return pageAt(path);
}

function refusalOf({ headers, socket }: IncomingMessage, security: Security): Page | undefined {
  const { token, mutualTls, insecure } = security;
  if (mutualTls && security.httpTls !== null && !isCertified(socket as TLSSocket))
    return plain(403, "a client certificate signed by the cluster's CA is needed");
  if (token) {
    const isRight = acceptsToken(security, offeredToken(headers.authorization ?? ""));
    return isRight ? undefined : plain(401, "the token is missing or wrong; send it as a Bearer token, or as the password");
  }
  // Without a token, a web page could read this server by pointing a name of its own at the loopback address.
  const isLocalName = isLoopback((headers.host ?? "localhost").replace(/:\d+$/, "").toLowerCase());
  return insecure || isLocalName ? undefined : plain(403, "without a token, this server answers only to a loopback address");
}

/** Node calls a resumed TLS 1.3 session authorized even if it never had a certificate. */
function isCertified(socket: TLSSocket): boolean {
  return socket.authorized && socket.getPeerCertificate()?.raw !== undefined;
}

/** From `Bearer TOKEN`, or from the password of `Basic`, which is all that a browser can be asked for. */
function offeredToken(authorization: string): string {
  const [, scheme = "", value = ""] = /^(\w+) +(\S+)$/.exec(authorization) ?? [];
  if (scheme.toLowerCase() === "bearer") return value;
  return scheme.toLowerCase() === "basic"
    ? Buffer.from(value, "base64")
        .toString()
        .replace(/^[^:]*:?/, "")
    : "";
}

export function plain(status: number, message: string): Page {
  return { status, type: "text/plain; charset=utf-8", body: `${message}\n` };
}

function send(response: ServerResponse, { status = 200, type, body }: Page): void {
  if (status === 401) response.setHeader("www-authenticate", 'Basic realm="Strewn: the token is the password"');
  if (status === 405) response.setHeader("allow", "GET, HEAD");
  response.writeHead(status, { ...GUARD_HEADERS, "content-type": type, "content-length": Buffer.byteLength(body) }).end(body);
}

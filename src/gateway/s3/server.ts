import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { invalid, messageOf } from "../../base/errors.js";
import type { Log } from "../../base/job.js";
import { quote } from "../../base/text.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import { parseCode } from "../../coding/code.js";
import { parseAddress } from "../../rpc/address.js";
import type { Security } from "../../rpc/security.js";
import { listenError, type RunningServer } from "../../rpc/server.js";
import { keyFinder, type StaticKey } from "./access-keys.js";
import { authorize, transferQueues } from "./call.js";
import { S3Error, toS3Error } from "./errors.js";
import { Exchange } from "./exchange.js";
import { parseRequest } from "./request.js";
import { operationOf } from "./routes.js";
import { authenticate } from "./signature.js";

const STALL_MS = 60_000;
const HEADERS_TIMEOUT_MS = 20_000;
/** Longer than clients keep an idle connection, so that it is they who close it. */
const KEEP_ALIVE_MS = 65_000;
const HEADER_BYTES_MAX = 32 << 10;
const CONNECTIONS_MAX = 1024;
/** Also bounds the requests that a client can queue by pipelining. */
const REQUESTS_PER_CONNECTION_MAX = 1000;
const SHUTDOWN_GRACE_MS = 3000;

export interface S3Options {
  cluster: DirectCluster;
  listen: string;
  /** Only the certificate is used: access keys take the place of the token and of clients' certificates. */
  security: Security;
  log: Log;
  /** The code of new buckets; by default one that fits the cluster. */
  code?: string;
  /** BUCKET.domain names a bucket. */
  domain?: string;
  /** A read-write key for all buckets, beside those that the cluster stores. */
  staticKey?: StaticKey;
  /** How long a client may send or take nothing in mid-request. */
  stallMs?: number;
}

export async function startS3(options: S3Options): Promise<RunningServer> {
  checkOptions(options);
  const { listen, security, log } = options;
  const { host, port } = parseAddress(listen);
  const server = httpServer(security);
  const handle = handler(options);
  // Pipelined requests take their turns, so that those that wait hold no data.
  const accept = (incoming: IncomingMessage, outgoing: ServerResponse): void => {
    if (outgoing.socket) void handle(incoming, outgoing);
    else outgoing.once("socket", () => process.nextTick(handle, incoming, outgoing));
  };
  server.on("request", accept).on("checkContinue", accept).setTimeout(HEADERS_TIMEOUT_MS);
  server.maxConnections = CONNECTIONS_MAX;
  server.maxRequestsPerSocket = REQUESTS_PER_CONNECTION_MAX;
  await once(server.listen(port, host.replace(/^\[|\]$/g, "")), "listening").catch((error: unknown) => {
    throw listenError(listen, error);
  });
  server.on("error", (err) => log.error({ err }, "S3 could not accept a connection"));
  return { address: `${host}:${(server.address() as AddressInfo).port}`, stop: () => shutDown(server) };
}

function checkOptions({ code, domain, staticKey }: S3Options): void {
  if (code) parseCode(code);
  if (domain && !/^[\w-]+(\.[\w-]+)*$/.test(domain))
    throw invalid(`the S3 domain is a host's name without a port, such as s3.example.com, unlike ${quote(domain)}`);
  if (staticKey && !(/^[\w.@-]{1,128}$/.test(staticKey.accessKey) && staticKey.secretKey))
    throw invalid('an S3 access key is 1 to 128 letters, digits, "_", ".", "@" and "-", and needs a secret key');
}

function httpServer(security: Security): Server {
  const { s3Tls: tls = security.tls } = security;
  const flag = security.s3Tls ? "--s3-tls" : "--tls";
  // A request as a whole has no time limit, since a large upload may take hours.
  const limits = {
    requestTimeout: 0,
    headersTimeout: HEADERS_TIMEOUT_MS,
    keepAliveTimeout: KEEP_ALIVE_MS,
    maxHeaderSize: HEADER_BYTES_MAX,
  };
  if (!tls) return createServer(limits);
  if (!tls.cert || !tls.key) throw invalid("a server with TLS needs both --tls-cert and --tls-key");
  try {
    return createTlsServer({
      ...limits,
      handshakeTimeout: HEADERS_TIMEOUT_MS,
      cert: Buffer.from(tls.cert),
      key: Buffer.from(tls.key),
    });
  } catch (error) {
    throw invalid(`${flag}-cert and ${flag}-key must be a certificate and its key in PEM: ${messageOf(error)}`);
  }
}

function handler(options: S3Options): (incoming: IncomingMessage, outgoing: ServerResponse) => Promise<void> {
  const { cluster, log, code, stallMs = STALL_MS } = options;
  const domain = options.domain?.toLowerCase();
  const findKey = keyFinder(cluster, options.staticKey);
  const queues = transferQueues();
  return async (incoming, outgoing) => {
    const exchange = new Exchange(incoming, outgoing, stallMs);
    try {
      const request = parseRequest(incoming, domain);
      const { method, bucket } = request;
      const signed = await authenticate(request, findKey, Date.now());
      const access = method === "GET" || method === "HEAD" ? "read" : "write";
      if (bucket) authorize(signed.grant, bucket, access);
      const transfers = queues[access];
      await operationOf(request)({ ...request, ...signed, exchange, cluster, pool: cluster.pool(bucket), code, transfers });
    } catch (err) {
      const error = toS3Error(err);
      // The query is left out, since a presigned one is a credential.
      const fields = { requestId: exchange.id, method: incoming.method, path: incoming.url?.split("?")[0], code: error.code };
      // A line for each call that is shed would add to the overload.
      const isExpected = err instanceof S3Error || error.status < 500 || error.code === "SlowDown";
      if (isExpected || exchange.signal.aborted) log.debug(fields, "an S3 request was refused");
      else log.warn({ ...fields, err }, "an S3 request failed");
      exchange.fail(error);
    } finally {
      exchange.finish();
    }
  };
}

function shutDown(server: Server): Promise<void> {
  return new Promise((resolve) => {
    const force = setTimeout(() => (server.closeAllConnections(), resolve()), SHUTDOWN_GRACE_MS);
    server.close(() => (clearTimeout(force), resolve()));
  });
}

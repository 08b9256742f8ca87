import { hash, timingSafeEqual } from "node:crypto";
import { isIP } from "node:net";
import { createSecureContext, type ConnectionOptions, type SecureContextOptions } from "node:tls";
import { ChannelCredentials, Metadata, ServerCredentials } from "@grpc/grpc-js";
import { invalid, messageOf, StrewnError } from "../base/errors.js";
import type { TlsOptions } from "../base/tls-options.js";

const BEARER = "Bearer ";

export interface Security {
  token?: string;
  tls?: TlsOptions;
  /** A server demands a client certificate signed by `tls.ca`. */
  mutualTls?: boolean;
  /** A server may listen beyond loopback without a token. */
  insecure?: boolean;
  /** What the HTTP and S3 ports show in place of `tls`, since browsers must trust it. With `null` they have no TLS. */
  httpTls?: TlsOptions | null;
  s3Tls?: TlsOptions | null;
  /** `tls.ca` comes from the token. Whoever has that could certify any name, so names are not checked. */
  isFromTicket?: boolean;
  /** Accepted too, during a rotation. */
  otherToken?: string;
  /** Calls back after the tokens and `tls` have changed in place. */
  watch?(onChange: () => void): void;
}

function pem(text: string | Uint8Array | undefined): Buffer | null {
  return text === undefined ? null : Buffer.from(text);
}

function nameCheck({ isFromTicket }: Security): { checkServerIdentity?: () => undefined } {
  return isFromTicket ? { checkServerIdentity: () => undefined } : {};
}

export function channelCredentials(security: Security): ChannelCredentials {
  const { tls } = security;
  if (!tls) return ChannelCredentials.createInsecure();
  if (!tls.cert !== !tls.key) throw invalid("a TLS certificate and its key go together; give both");
  const create = (): ChannelCredentials =>
    ChannelCredentials.createSsl(pem(tls.ca), pem(tls.key), pem(tls.cert), nameCheck(security));
  return withoutAddressAsName(usingPem(create));
}

/** What `channelCredentials` is to grpc-js, for Node's own HTTP/2. */
export function connectionOptions(security: Security): ConnectionOptions {
  const { tls } = security;
  if (!tls) return {};
  const secureContext = usingPem(() => createSecureContext(contextOptions(tls)));
  return { secureContext, rejectUnauthorized: true, ...nameCheck(security) };
}

export function contextOptions(tls: TlsOptions = {}): SecureContextOptions {
  const [ca, key, cert] = [tls.ca, tls.key, tls.cert].map((text) => pem(text) ?? undefined);
  return { ca, key, cert };
}

function usingPem<T>(use: () => T): T {
  try {
    return use();
  } catch (cause) {
    throw invalid(`cannot use the TLS certificate and key, which must be a pair in PEM: ${messageOf(cause)}`);
  }
}

/**
 * grpc-js sends an IP address as the server's name, which TLS forbids and Node warns of. This takes it out through private
 * members of the pinned version. The certificate is still checked against the address.
 */
function withoutAddressAsName(credentials: ChannelCredentials): ChannelCredentials {
  const create = credentials._createSecureConnector.bind(credentials);
  credentials._createSecureConnector = (...args) => {
    const connector = create(...args);
    const { connectionOptions } = connector as unknown as { connectionOptions: ConnectionOptions };
    if (isIP(connectionOptions.servername ?? "")) delete connectionOptions.servername;
    return connector;
  };
  return credentials;
}

export function serverCredentials({ tls, mutualTls }: Security): ServerCredentials {
  if (!tls && !mutualTls) return ServerCredentials.createInsecure();
  if (!tls?.cert || !tls.key) throw invalid("a server with TLS needs both --tls-cert and --tls-key");
  if (mutualTls && !tls.ca) throw invalid("mutual TLS needs --tls-ca, to check clients' certificates against");
  const [key, cert] = [Buffer.from(tls.key), Buffer.from(tls.cert)];
  usingPem(() => createSecureContext({ key, cert }));
  return ServerCredentials.createSsl(pem(tls.ca), [{ private_key: key, cert_chain: cert }], mutualTls);
}

export function checkToken(token: string | undefined): void {
  if (token && !(typeof token === "string" && /^[\x21-\x7e]{1,1024}$/.test(token)))
    throw invalid("a token is up to 1,024 printable ASCII characters, without spaces");
}

export function tokenHeaders({ token }: Security): Record<string, string> {
  return token ? { authorization: BEARER + token } : {};
}

export function callMetadata(security: Security): Metadata {
  return Metadata.fromHttp2Headers(tokenHeaders(security));
}

/** Takes the same time whatever was offered. */
function isToken(token: string, offered: string): boolean {
  return timingSafeEqual(hash("sha256", token, "buffer"), hash("sha256", offered, "buffer"));
}

export function acceptsToken({ token, otherToken }: Security, offered: string): boolean {
  return [token, otherToken].some((valid) => valid && isToken(valid, offered));
}

export function isAuthorized(security: Security, authorization: unknown): boolean {
  const header = String(authorization ?? "");
  return !security.token || (header.startsWith(BEARER) && acceptsToken(security, header.slice(BEARER.length)));
}

/** Says what is wrong with a token that was refused, without repeating it. */
export function wrongToken(security: Security, authorization: unknown): StrewnError {
  const offered = String(authorization ?? "").slice(BEARER.length);
  const cure = /^(["']).*\1$/.test(offered)
    ? "it came in quotation marks, so leave those out"
    : security.isFromTicket
      ? "use the ticket in cluster.json on one of the hosts, or its secret as the token"
      : "set STREWN_TOKEN to the cluster's token";
  return new StrewnError("UNAUTHENTICATED", `the token is missing or wrong; ${cure}`);
}

import { hash, timingSafeEqual } from "node:crypto";
import { isIP } from "node:net";
import { createSecureContext, type ConnectionOptions } from "node:tls";
import { ChannelCredentials, Metadata, ServerCredentials } from "@grpc/grpc-js";
import { invalid, messageOf } from "../base/errors.js";
import type { TlsOptions } from "../base/tls-options.js";

export interface Security {
  token?: string;
  tls?: TlsOptions;
  /** A server demands a client certificate signed by `tls.ca`. */
  mutualTls?: boolean;
  /** A server may listen beyond loopback without a token. */
  insecure?: boolean;
}

function pem(text: string | Uint8Array | undefined): Buffer | null {
  return text === undefined ? null : Buffer.from(text);
}

export function channelCredentials({ tls }: Security): ChannelCredentials {
  if (!tls) return ChannelCredentials.createInsecure();
  if (!tls.cert !== !tls.key) throw invalid("a TLS certificate and its key go together; give both");
  return withoutAddressAsName(usingPem(() => ChannelCredentials.createSsl(pem(tls.ca), pem(tls.key), pem(tls.cert))));
}

/** What `channelCredentials` is to grpc-js, for Node's own HTTP/2. */
export function connectionOptions({ tls }: Security): ConnectionOptions {
  if (!tls) return {};
  const [ca, key, cert] = [tls.ca, tls.key, tls.cert].map((text) => pem(text) ?? undefined);
  return { secureContext: usingPem(() => createSecureContext({ ca, key, cert })), rejectUnauthorized: true };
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
  return token ? { authorization: `Bearer ${token}` } : {};
}

export function callMetadata(security: Security): Metadata {
  return Metadata.fromHttp2Headers(tokenHeaders(security));
}

/** Takes the same time whatever was offered. */
export function isToken(token: string, offered: string): boolean {
  return timingSafeEqual(hash("sha256", token, "buffer"), hash("sha256", offered, "buffer"));
}

export function isAuthorized({ token }: Security, authorization: unknown): boolean {
  return !token || isToken(`Bearer ${token}`, String(authorization ?? ""));
}

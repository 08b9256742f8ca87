import { hash, timingSafeEqual } from "node:crypto";
import { ChannelCredentials, Metadata, ServerCredentials } from "@grpc/grpc-js";
import { invalid } from "../base/errors.js";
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
  return tls ? ChannelCredentials.createSsl(pem(tls.ca), pem(tls.key), pem(tls.cert)) : ChannelCredentials.createInsecure();
}

export function serverCredentials({ tls, mutualTls }: Security): ServerCredentials {
  if (!tls && !mutualTls) return ServerCredentials.createInsecure();
  if (!tls?.cert || !tls.key) throw invalid("a server with TLS needs both --tls-cert and --tls-key");
  if (mutualTls && !tls.ca) throw invalid("mutual TLS needs --tls-ca, to check clients' certificates against");
  return ServerCredentials.createSsl(
    pem(tls.ca),
    [{ private_key: Buffer.from(tls.key), cert_chain: Buffer.from(tls.cert) }],
    mutualTls,
  );
}

export function checkToken(token: string | undefined): void {
  if (token && !/^[\x21-\x7e]{1,1024}$/.test(token))
    throw invalid("a token is up to 1,024 printable ASCII characters, without spaces");
}

export function callMetadata({ token }: Security): Metadata {
  const metadata = new Metadata();
  if (token) metadata.set("authorization", `Bearer ${token}`);
  return metadata;
}

/** Takes the same time whatever was offered. */
export function isToken(token: string, offered: string): boolean {
  return timingSafeEqual(hash("sha256", token, "buffer"), hash("sha256", offered, "buffer"));
}

export function isAuthorized({ token }: Security, metadata: Metadata): boolean {
  return !token || isToken(`Bearer ${token}`, String(metadata.get("authorization")[0] ?? ""));
}

import type { IncomingMessage } from "node:http";
import { quote } from "../../base/text.js";
import { KEY_BYTES_MAX } from "../../model/checks.js";
import { S3Error } from "./errors.js";

export interface S3Request {
  method: string;
  /** As it was sent. */
  rawPath: string;
  path: string;
  /** Empty in a request to the service. */
  bucket: string;
  /** Empty in a request to a bucket. */
  key: string;
  /** Every parameter, repeats too. */
  parameters: [string, string][];
  query: Map<string, string>;
  /** By lower-case name, a character for each byte. Repeats are joined by commas. */
  sentHeaders: Map<string, string>;
  /** Those, and the `x-amz-` headers that a presigned URL carries as parameters. */
  headers: Map<string, string>;
}

/** Paths are taken literally: `//` and `..` are part of a key. */
export function parseRequest(message: Pick<IncomingMessage, "method" | "url" | "rawHeaders">, domain?: string): S3Request {
  const { method = "", url = "", rawHeaders } = message;
  const [rawPath, search] = splitAt(url.replace(/^https?:\/\/[^/]*/, ""), "?");
  if (!rawPath.startsWith("/")) throw new S3Error("InvalidURI", "The path must start with a slash.");
  const path = uriDecode(rawPath);
  const parameters = parseQuery(search);
  const sentHeaders = joinHeaders(rawHeaders);
  const hoisted = parameters.filter(([name]) => /^x-amz-/i.test(name));
  const headers = hoisted.length > 0 ? new Map(sentHeaders) : sentHeaders;
  for (const [name, value] of hoisted) headers.set(name.toLowerCase(), toHeaderBytes(value));
  const hostBucket = bucketOfHost(sentHeaders.get("host") ?? "", domain);
  const [bucket, key] = hostBucket ? [hostBucket, path.slice(1)] : splitAt(path.slice(1), "/");
  if (key && !bucket) throw new S3Error("InvalidURI", "The path names no bucket.");
  if (Buffer.byteLength(key) > KEY_BYTES_MAX) throw new S3Error("KeyTooLongError", "A key is at most 1,024 bytes of UTF-8.");
  return { method, rawPath, path, bucket, key, parameters, query: new Map(parameters), sentHeaders, headers };
}

export function parseQuery(search: string): [string, string][] {
  const pairs = search.replaceAll("+", " ").split("&").filter(Boolean);
  return pairs.map((pair) => splitAt(pair, "=").map(uriDecode) as [string, string]);
}

function joinHeaders(rawHeaders: string[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at].toLowerCase();
    headers.set(name, headers.has(name) ? `${headers.get(name)},${rawHeaders[at + 1]}` : rawHeaders[at + 1]);
  }
  return headers;
}

function bucketOfHost(host: string, domain: string | undefined): string | undefined {
  if (!domain) return undefined;
  const name = host.replace(/:\d+$/, "").toLowerCase();
  return name.endsWith(`.${domain}`) ? name.slice(0, -domain.length - 1) : undefined;
}

/** The text before and after the first separator. */
export function splitAt(text: string, separator: string): [string, string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, ""] : [text.slice(0, at), text.slice(at + separator.length)];
}

export function uriDecode(text: string): string {
  try {
    if (/^[ -~]*$/.test(text)) return decodeURIComponent(text);
  } catch {
    // Reported below.
  }
  throw new S3Error("InvalidURI", `${quote(text)} is not percent-encoded UTF-8.`);
}

export function uriEncode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
}

export function uriEncodePath(text: string): string {
  return uriEncode(text).replaceAll("%2F", "/");
}

/** Node gives and takes a header's bytes as one character each. */
export function toHeaderBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}

/** A parameter or header that is a whole number, if it is there. */
export function countIn(fields: Map<string, string>, name: string): number | undefined {
  const text = fields.get(name);
  if (text === undefined) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw new S3Error("InvalidArgument", `${name} must be a whole number, not ${quote(text)}.`);
  return Number(text);
}

export function checkVersionId(versionId: string | undefined): void {
  if (versionId === undefined || versionId === "null") return;
  throw new S3Error("InvalidArgument", 'Buckets are not versioned, so the only version id is "null".');
}

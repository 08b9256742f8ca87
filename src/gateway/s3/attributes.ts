// How S3's view of an object is stored: user metadata in `metadata`, which the SDK shares, and the rest in `attributes`.

import { isUtf8 } from "node:buffer";
import { hash } from "node:crypto";
import { quote } from "../../base/text.js";
import type { StoredObject } from "../../model/objects/stored-object.js";
import { ALGORITHMS, CHECKSUM_ALGORITHM, CHECKSUM_TYPE } from "./checksums.js";
import { S3Error } from "./errors.js";
import type { Headers } from "./exchange.js";
import { toHeaderBytes } from "./request.js";

export const CONTENT_HEADERS = [
  "cache-control",
  "content-disposition",
  "content-encoding",
  "content-language",
  "content-type",
  "expires",
];
export const META = "x-amz-meta-";
const FORMAT = "1";
const METADATA_BYTES_MAX = 2 << 10;
const CONTENT_HEADER_BYTES_MAX = 4 << 10;
/** Clients refuse a response whose headers are much longer. */
const METADATA_HEADER_BYTES_MAX = 8 << 10;

export type Attributes = Record<string, string>;

/** An object's attributes, with the version of their format. A checksum is of the whole object unless it says otherwise. */
export function toStored(attributes: Attributes): Attributes {
  const hasChecksum = ALGORITHMS.some(({ header }) => attributes[header]);
  return { s3: FORMAT, ...(hasChecksum && { [CHECKSUM_TYPE]: "FULL_OBJECT" }), ...attributes };
}

/** What an upload in parts passes on to its object, with any attributes of a later release. */
export function inheritedFrom(upload: Attributes): Attributes {
  const ownNames = ["s3", CHECKSUM_ALGORITHM, CHECKSUM_TYPE];
  return Object.fromEntries(Object.entries(upload).filter(([name]) => !ownNames.includes(name)));
}

/** An object that the SDK put has none. */
export function attributesOf({ attributes }: StoredObject): Attributes {
  return attributes.s3 === FORMAT ? attributes : {};
}

/** In quotes. Without an MD5 it has the form of a multipart ETag, which clients know not to compare with the data. */
export function etagOf(object: StoredObject): string {
  return `"${attributesOf(object).etag ?? `${hash("md5", object.version)}-1`}"`;
}

/** The attributes that give a copy the same ETag. One that is made from the version would change, so it is written down. */
export function attributesForCopy(object: StoredObject): Attributes {
  return { s3: FORMAT, etag: etagOf(object).slice(1, -1), ...object.attributes };
}

export function isoTime(ms: number): string {
  return new Date(ms - (ms % 1000)).toISOString();
}

export function contentHeadersIn(attributes: Attributes): Attributes {
  return Object.fromEntries(CONTENT_HEADERS.filter((name) => attributes[name]).map((name) => [name, attributes[name]]));
}

/** What a request says about the object that it stores. */
export function describedBy(headers: Map<string, string>): { metadata: Attributes; content: Attributes } {
  const sent = Object.fromEntries(CONTENT_HEADERS.map((name) => [name, headers.get(name) ?? ""]));
  const encodings = sent["content-encoding"].split(",").filter((encoding) => encoding.trim() !== "aws-chunked");
  const content = contentHeadersIn({ ...sent, "content-encoding": encodings.join(",").trim() });
  if (Buffer.byteLength(Object.values(content).join("")) > CONTENT_HEADER_BYTES_MAX)
    throw new S3Error("RequestHeaderSectionTooLarge", "An object's content headers are limited to 4 KiB.");
  const pairs = [...headers]
    .filter(([name]) => name.startsWith(META))
    .map(([name, value]) => [name.slice(META.length), decodeValue(value)]);
  if (Buffer.byteLength(pairs.flat().join("")) > METADATA_BYTES_MAX)
    throw new S3Error("MetadataTooLarge", "An object's user metadata is limited to 2 KiB.");
  return { metadata: Object.fromEntries(pairs), content };
}

/** The headers of a GET or HEAD, with the `response-` parameters in place of what is stored. */
export function objectHeaders(object: StoredObject, query: Map<string, string>): Headers {
  const content: Attributes = { "content-type": "application/octet-stream", ...contentHeadersIn(attributesOf(object)) };
  for (const name of CONTENT_HEADERS) {
    const value = query.get(`response-${name}`);
    if (value === undefined) continue;
    if (/\p{Cc}/u.test(value)) throw new S3Error("InvalidArgument", `${quote(value)} cannot be the value of a header.`);
    content[name] = toHeaderBytes(value);
  }
  const modified = new Date(object.modifiedAtMs).toUTCString();
  return { etag: etagOf(object), "last-modified": modified, "accept-ranges": "bytes", ...content, ...metadataHeaders(object) };
}

/** The SDK allows any text as a name. As in S3, `x-amz-missing-meta` counts the entries that cannot be sent. */
function metadataHeaders({ metadata }: StoredObject): Headers {
  const headers: Headers = {};
  let bytes = 0;
  let missing = 0;
  for (const [name, text] of Object.entries(metadata)) {
    const [header, value] = [META + name.toLowerCase(), encodeValue(text)];
    const size = header.length + value.length + 4;
    if (/^[\w!#$%&'*+.^`|~-]+$/.test(name) && !(header in headers) && bytes + size <= METADATA_HEADER_BYTES_MAX) {
      headers[header] = value;
      bytes += size;
    } else missing++;
  }
  return missing > 0 ? { ...headers, "x-amz-missing-meta": missing } : headers;
}

/** Text that a header would not carry unchanged becomes an encoded word of RFC 2047. */
function encodeValue(text: string): string {
  return /^[ -~]*$/.test(text) && text === text.trim() ? text : `=?UTF-8?B?${Buffer.from(text).toString("base64")}?=`;
}

function decodeValue(value: string): string {
  const word = /^=\?UTF-8\?B\?(.*)\?=$/.exec(value);
  const decoded = word && Buffer.from(word[1], "base64").toString();
  if (decoded && encodeValue(decoded) === value) return decoded;
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}

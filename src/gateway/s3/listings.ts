import { isUtf8 } from "node:buffer";
import { quote, shorten } from "../../base/text.js";
import type { StoredObject } from "../../model/objects/stored-object.js";
import type { Upload } from "../../model/objects/uploads.js";
import { checkKey } from "../../model/checks.js";
import { attributesOf, etagOf, isoTime } from "./attributes.js";
import { OWNER, type Call } from "./call.js";
import { ALGORITHMS, CHECKSUM_ALGORITHM, CHECKSUM_TYPE } from "./checksums.js";
import { S3Error } from "./errors.js";
import { listPage, pageSizeIn, type Listing, type Position } from "./pages.js";
import { checkVersionId, uriEncodePath } from "./request.js";
import type { XmlFields } from "./xml.js";

const KEY_PARAMETERS = ["prefix", "delimiter", "marker", "start-after", "key-marker"];

/** One page, with what every kind of listing says about it. */
interface Result<T> {
  items: T[];
  size: number;
  /** Items and common prefixes. */
  count: number;
  /** Where the next page starts, if there is one. */
  next?: Position;
  fields: XmlFields;
  /** A key as the client wants to see it. */
  show(key: string | undefined): string | undefined;
}

async function list<T extends Position>(
  { query }: Call,
  after: Position,
  size: number,
  scan: Listing<T>["scan"],
): Promise<Result<T>> {
  const [prefix = "", delimiter = "", encoding] = ["prefix", "delimiter", "encoding-type"].map((name) => query.get(name));
  if (encoding && encoding !== "url") throw new S3Error("InvalidArgument", `encoding-type must be url, not ${quote(encoding)}.`);
  // The answer repeats them.
  for (const name of KEY_PARAMETERS) checkKey(query.get(name) ?? "", name, 0);
  const show = (key: string | undefined): string | undefined => (key && encoding ? uriEncodePath(key) : key);
  const { items, isTruncated } = await listPage({ prefix, delimiter, after, size, scan });
  const last = isTruncated ? items.at(-1) : undefined;
  const fields = {
    Prefix: show(prefix),
    Delimiter: show(delimiter || undefined),
    EncodingType: encoding || undefined,
    IsTruncated: isTruncated,
    CommonPrefixes: items.filter((item) => typeof item === "string").map((common) => ({ Prefix: show(common) })),
  };
  const next = typeof last === "string" ? { key: last } : last;
  return { items: items.filter((item) => typeof item !== "string"), size, count: items.length, next, fields, show };
}

async function listKeys(call: Call, after: string): Promise<Result<XmlFields>> {
  const { pool, query, exchange } = call;
  const result = await list(call, { key: after }, pageSizeIn(query, "max-keys"), ({ key }, step) =>
    pool.scan({ prefix: query.get("prefix"), startAfter: key, step, signal: exchange.signal }),
  );
  const describe = (object: StoredObject): XmlFields => ({
    Key: result.show(object.key),
    LastModified: isoTime(object.modifiedAtMs),
    ETag: etagOf(object),
    ChecksumAlgorithm: ALGORITHMS.find(({ header }) => attributesOf(object)[header])?.name,
    ChecksumType: attributesOf(object)[CHECKSUM_TYPE],
    Size: object.size,
    StorageClass: "STANDARD",
    Owner: !query.has("list-type") || query.get("fetch-owner") === "true" ? OWNER : undefined,
  });
  return { ...result, items: result.items.map(describe) };
}

export async function listObjects(call: Call): Promise<void> {
  const marker = call.query.get("marker") ?? "";
  const { items, size, next, fields, show } = await listKeys(call, marker);
  call.exchange.sendXml("ListBucketResult", {
    Name: call.bucket,
    Marker: show(marker),
    NextMarker: fields.Delimiter && show(next?.key),
    MaxKeys: size,
    ...fields,
    Contents: items,
  });
}

export async function listObjectsV2(call: Call): Promise<void> {
  const [type, token, startAfter] = ["list-type", "continuation-token", "start-after"].map((name) => call.query.get(name));
  if (type !== "2") throw new S3Error("InvalidArgument", "list-type must be 2.");
  const { items, size, count, next, fields, show } = await listKeys(call, token ? keyOfToken(token) : (startAfter ?? ""));
  call.exchange.sendXml("ListBucketResult", {
    Name: call.bucket,
    StartAfter: show(startAfter),
    ContinuationToken: token,
    NextContinuationToken: next && tokenOfKey(next.key),
    KeyCount: count,
    MaxKeys: size,
    ...fields,
    Contents: items,
  });
}

/** The first character is the version of the format. */
function tokenOfKey(key: string): string {
  return `1${Buffer.from(key).toString("base64url")}`;
}

function keyOfToken(token: string): string {
  const bytes = Buffer.from(token.slice(1), "base64url");
  if (isUtf8(bytes) && tokenOfKey(bytes.toString()) === token) return bytes.toString();
  throw new S3Error("InvalidArgument", "The continuation token is not one that a listing gave.");
}

export async function listObjectVersions(call: Call): Promise<void> {
  const [marker = "", versionMarker = ""] = ["key-marker", "version-id-marker"].map((name) => call.query.get(name));
  checkVersionId(versionMarker || undefined);
  const { items, size, next, fields, show } = await listKeys(call, marker);
  call.exchange.sendXml("ListVersionsResult", {
    Name: call.bucket,
    KeyMarker: show(marker),
    VersionIdMarker: versionMarker,
    NextKeyMarker: show(next?.key),
    NextVersionIdMarker: next && "null",
    MaxKeys: size,
    ...fields,
    Version: items.map((item) => ({ ...item, VersionId: "null", IsLatest: true })),
  });
}

export async function listUploads(call: Call): Promise<void> {
  const { pool, query, exchange } = call;
  const [prefix, key = "", id = ""] = ["prefix", "key-marker", "upload-id-marker"].map((name) => query.get(name));
  const { items, size, next, fields, show } = await pool.withUploads((uploads) =>
    list<Upload>(call, { key, id: id || undefined }, pageSizeIn(query, "max-uploads"), (after) =>
      uploads.list({ prefix, after: after.key ? after : undefined, signal: exchange.signal }),
    ),
  );
  exchange.sendXml("ListMultipartUploadsResult", {
    Bucket: call.bucket,
    KeyMarker: show(key),
    UploadIdMarker: shorten(id),
    NextKeyMarker: show(next?.key),
    NextUploadIdMarker: next?.id,
    MaxUploads: size,
    ...fields,
    Upload: items.map((upload) => ({
      Key: show(upload.key),
      UploadId: upload.id,
      Initiator: OWNER,
      Owner: OWNER,
      StorageClass: "STANDARD",
      Initiated: isoTime(upload.createdAtMs),
      ChecksumAlgorithm: upload.attributes[CHECKSUM_ALGORITHM],
      ChecksumType: upload.attributes[CHECKSUM_TYPE],
    })),
  });
}

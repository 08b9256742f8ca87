import { hasCode } from "../../base/errors.js";
import type { OpenObject } from "../../model/objects/get.js";
import type { Conditions, StoredObject } from "../../model/objects/stored-object.js";
import { WHOLE_BLOCK, type ByteRange } from "../../protocol/proposer/read.js";
import { attributesOf, contentHeadersIn, describedBy, etagOf, isoTime, toStored } from "./attributes.js";
import { authorize, whenAdmitted, type Call } from "./call.js";
import { algorithmNamed, ALGORITHMS, CHECKSUM_ALGORITHM, checksumFields, Digests } from "./checksums.js";
import { guardOf, isModified, preconditionFailed } from "./conditions.js";
import { S3Error } from "./errors.js";
import { openUpload, storePart } from "./multipart.js";
import { copyRange } from "./ranges.js";
import { checkVersionId, parseQuery, splitAt, uriDecode } from "./request.js";

export const COPY_SOURCE = "x-amz-copy-source";

type Write = (conditions: Conditions) => Promise<StoredObject>;

export async function copyObject(call: Call): Promise<void> {
  const { pool, key, headers, exchange } = call;
  const guard = guardOf(headers);
  const replacement = headers.get("x-amz-metadata-directive") === "REPLACE" ? describedBy(headers) : undefined;
  const algorithm = algorithmNamed(headers.get(CHECKSUM_ALGORITHM));
  const source = sourceOf(call);
  const changes = replacement ?? algorithm ?? headers.get("x-amz-storage-class");
  const isOntoItself = source.bucket === call.bucket && source.key === key;
  if (isOntoItself && !changes)
    throw new S3Error("InvalidRequest", "A copy of an object onto itself must replace its metadata or its checksum.");
  await pool.entry();
  const { object, chunks } = await openSource(call, source);
  const old = attributesOf(object);
  const { metadata, content } = replacement ?? { metadata: object.metadata, content: contentHeadersIn(old) };
  const digests = new Digests([algorithm ?? ALGORITHMS.find(({ header }) => old[header])]);
  const attributes = (): Record<string, string> => toStored({ ...content, ...digests.attributes() });
  const write = (conditions: Conditions): Promise<StoredObject> =>
    pool.store(key, digested(chunks, digests), { ...conditions, metadata, attributes, signal: exchange.signal });
  const store = (): Promise<StoredObject> => guard(isOntoItself ? whileUnchanged(object, write) : write);
  const copy = await exchange.holdingOpen(whenAdmitted(call, object.size, store));
  exchange.sendXml("CopyObjectResult", {
    ETag: etagOf(copy),
    LastModified: isoTime(copy.modifiedAtMs),
    ...checksumFields(copy.attributes),
  });
}

/** Else a copy onto itself would undo a write or a delete that came after it read the object. */
function whileUnchanged(object: StoredObject, write: Write): Write {
  return async (conditions) => {
    try {
      return await write({ ...conditions, ifVersion: object.version });
    } catch (error) {
      if (!hasCode(error, "CONDITION_FAILED") || conditions.condition?.(object) === false) throw error;
      throw new S3Error("ServiceUnavailable", "The object changed while it was copied onto itself; try again.");
    }
  };
}

export async function uploadPartCopy(call: Call): Promise<void> {
  const source = sourceOf(call);
  const { upload, algorithm } = await openUpload(call);
  const { range, chunks } = await openSource(call, source, call.headers.get(`${COPY_SOURCE}-range`));
  const digests = new Digests([algorithm]);
  const part = await call.exchange.holdingOpen(storePart(call, upload, digested(chunks, digests), digests, range.length));
  const { attributes, createdAtMs } = part;
  call.exchange.sendXml("CopyPartResult", {
    ETag: `"${attributes.etag}"`,
    LastModified: isoTime(createdAtMs),
    ...checksumFields(attributes),
  });
}

interface CopySource {
  bucket: string;
  key: string;
}

/** Throws unless the caller may read it. */
function sourceOf({ headers, grant }: Call): CopySource {
  const [path, search] = splitAt(headers.get(COPY_SOURCE) ?? "", "?");
  const [bucket, key] = splitAt(uriDecode(path).replace(/^\//, ""), "/");
  const query = new Map(parseQuery(search));
  if (!bucket || !key || [...query.keys()].some((name) => name !== "versionId"))
    throw new S3Error("InvalidArgument", `${COPY_SOURCE} must be BUCKET/KEY, percent-encoded.`);
  checkVersionId(query.get("versionId"));
  authorize(grant, bucket, "read");
  return { bucket, key };
}

function openSource({ cluster, headers, exchange }: Call, { bucket, key }: CopySource, wanted?: string): Promise<OpenObject> {
  const range = (object: StoredObject): ByteRange => {
    if (!isModified(headers, object, `${COPY_SOURCE}-`)) throw preconditionFailed();
    return wanted === undefined ? WHOLE_BLOCK : copyRange(wanted, object.size);
  };
  return cluster.pool(bucket).open(key, { range, signal: exchange.signal });
}

async function* digested(chunks: OpenObject["chunks"], digests: Digests): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    digests.update(chunk);
    yield chunk;
  }
}

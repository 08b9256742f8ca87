import { hasCode } from "../../base/errors.js";
import type { Part, Upload, Uploads } from "../../model/objects/uploads.js";
import { describedBy, isoTime, toStored, type Attributes } from "./attributes.js";
import { whenAdmitted, OWNER, type Call } from "./call.js";
import {
  algorithmNamed,
  CHECKSUM_ALGORITHM,
  CHECKSUM_TYPE,
  checksumFields,
  checksumHeaders,
  type Algorithm,
  type Digests,
} from "./checksums.js";
import { S3Error } from "./errors.js";
import { pageSizeIn, takePage } from "./pages.js";
import { Payload } from "./payload.js";
import { partNumberIn } from "./ranges.js";
import { countIn } from "./request.js";

/** Here, what is not found is the upload. */
export async function onUploads<T>(
  { pool }: Call,
  task: (uploads: Uploads) => Promise<T>,
  options?: { mayRepeat: boolean },
): Promise<T> {
  try {
    return await pool.withUploads(task, options);
  } catch (error) {
    if (!hasCode(error, "NOT_FOUND")) throw error;
    throw new S3Error("NoSuchUpload", "There is no such upload. It may have been completed or aborted, or have expired.");
  }
}

/** The upload that a request names, and the checksum that all of its parts must have. */
export async function openUpload(call: Call): Promise<{ upload: Upload; algorithm: Algorithm | undefined }> {
  const upload = await onUploads(call, (uploads) => uploads.get(call.key, call.query.get("uploadId") ?? ""));
  return { upload, algorithm: algorithmNamed(upload.attributes[CHECKSUM_ALGORITHM]) };
}

export async function createUpload(call: Call): Promise<void> {
  const { bucket, key, headers } = call;
  const { metadata, content } = describedBy(headers);
  const plan = checksumPlan(headers);
  const { id } = await onUploads(call, (uploads) =>
    uploads.begin(key, { metadata, attributes: toStored({ ...content, ...plan }) }),
  );
  call.exchange.sendXml("InitiateMultipartUploadResult", { Bucket: bucket, Key: key, UploadId: id }, 200, plan);
}

function checksumPlan(headers: Map<string, string>): Attributes {
  const algorithm = algorithmNamed(headers.get(CHECKSUM_ALGORITHM));
  if (!algorithm && !headers.has(CHECKSUM_TYPE)) return {};
  if (!algorithm) throw new S3Error("InvalidRequest", `${CHECKSUM_TYPE} needs ${CHECKSUM_ALGORITHM}.`);
  const types = algorithm.name === "CRC64NVME" ? ["FULL_OBJECT"] : algorithm.crc ? ["COMPOSITE", "FULL_OBJECT"] : ["COMPOSITE"];
  const type = headers.get(CHECKSUM_TYPE) ?? types[0];
  if (!types.includes(type))
    throw new S3Error("InvalidRequest", `The checksum type of ${algorithm.name} is ${types.join(" or ")}.`);
  return { [CHECKSUM_ALGORITHM]: algorithm.name, [CHECKSUM_TYPE]: type };
}

export async function uploadPart(call: Call): Promise<void> {
  const { upload, algorithm } = await openUpload(call);
  const payload = new Payload(call, { also: algorithm }).requireLength();
  const { attributes } = await storePart(call, upload, payload, payload.digests, payload.length);
  call.exchange.send(200, { etag: `"${attributes.etag}"`, ...checksumHeaders(attributes) });
}

/** `digests` are of `source`, and are read once that has ended. */
export function storePart(
  call: Call,
  upload: Upload,
  source: AsyncIterable<Uint8Array>,
  digests: Digests,
  length?: number,
): Promise<Part> {
  const number = partNumberIn(call.query);
  if (!number) throw new S3Error("InvalidArgument", "A part needs a partNumber.");
  const options = { attributes: () => digests.attributes() };
  const put = (uploads: Uploads): Promise<Part> => uploads.putPart(upload, number, source, options);
  // A source that has been read would seem empty.
  return whenAdmitted(call, length, () => onUploads(call, put, { mayRepeat: false }));
}

export async function abortUpload(call: Call): Promise<void> {
  await onUploads(call, (uploads) => uploads.abort(call.key, call.query.get("uploadId") ?? ""));
  call.exchange.send(204);
}

export async function listParts(call: Call): Promise<void> {
  const { bucket, key, query, exchange } = call;
  const [size, after = 0] = [pageSizeIn(query, "max-parts"), countIn(query, "part-number-marker")];
  const { upload, algorithm } = await openUpload(call);
  const { items, isTruncated } = await onUploads(call, (uploads) => takePage(uploads.parts(upload, { after }), size));
  exchange.sendXml("ListPartsResult", {
    Bucket: bucket,
    Key: key,
    UploadId: upload.id,
    Initiator: OWNER,
    Owner: OWNER,
    StorageClass: "STANDARD",
    ChecksumAlgorithm: algorithm?.name,
    ChecksumType: upload.attributes[CHECKSUM_TYPE],
    PartNumberMarker: after,
    NextPartNumberMarker: items.at(-1)?.number,
    MaxParts: size,
    IsTruncated: isTruncated,
    Part: items.map(({ number, size, createdAtMs, attributes }) => ({
      PartNumber: number,
      LastModified: isoTime(createdAtMs),
      ETag: `"${attributes.etag}"`,
      Size: size,
      ...checksumFields(attributes),
    })),
  });
}

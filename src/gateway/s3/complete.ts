// CompleteMultipartUpload. It works from the parts' records alone, and reads no data.

import { hash } from "node:crypto";
import { hasCode } from "../../base/errors.js";
import { shorten } from "../../base/text.js";
import type { StoredObject } from "../../model/objects/stored-object.js";
import type { Part, Upload } from "../../model/objects/uploads.js";
import { NOTHING } from "../../protocol/proposer/read.js";
import { attributesOf, etagOf, inheritedFrom, toStored, type Attributes } from "./attributes.js";
import type { Call } from "./call.js";
import { algorithmIn, ALGORITHMS, badDigest, CHECKSUM_TYPE, checksumFields, type Algorithm } from "./checksums.js";
import { guardOf, unquoted } from "./conditions.js";
import { S3Error } from "./errors.js";
import { onUploads, openUpload } from "./multipart.js";
import { Payload, readXml } from "./payload.js";
import { PARTS_MAX, partSizeAttributes } from "./ranges.js";
import { countIn } from "./request.js";
import { childText, malformedXml, type XmlElement } from "./xml-reader.js";

const PART_BYTES_MIN = 5 << 20;
/** The longest name in DNS, and a port. */
const HOST_LENGTH_MAX = 260;

interface ListedPart {
  number: number;
  etag: string;
  /** In the order of `ALGORITHMS`. */
  checksums: (string | undefined)[];
}

export async function completeUpload(call: Call): Promise<void> {
  const { bucket, key, headers, exchange } = call;
  const listed = await readParts(call);
  const etag = `${hash("md5", Buffer.from(listed.map((part) => part.etag).join(""), "hex"))}-${listed.length}`;
  const object = await assemble(call, listed, etag).catch(async (error: unknown) => {
    const hasEnded = error instanceof S3Error && ["NoSuchUpload", "InvalidPart"].includes(error.code);
    return (hasEnded && (await alreadyCompleted(call, etag))) || Promise.reject(error);
  });
  exchange.sendXml("CompleteMultipartUploadResult", {
    Location: `${exchange.scheme}://${shorten(headers.get("host") ?? "", HOST_LENGTH_MAX)}${call.rawPath}`,
    Bucket: bucket,
    Key: key,
    ETag: etagOf(object),
    ...checksumFields(object.attributes),
  });
}

async function readParts(call: Call): Promise<ListedPart[]> {
  const wrongCount = (): S3Error => malformedXml("it must list 1 to 10,000 parts");
  const parts: ListedPart[] = [];
  await readXml(new Payload(call, { hasChecksum: false }), "CompleteMultipartUpload", (element) => {
    if (element.name === "Part" && parts.push(listedPartOf(element)) > PARTS_MAX) throw wrongCount();
  });
  if (parts.length === 0) throw wrongCount();
  if (parts.some(({ number }, index) => index > 0 && number <= parts[index - 1].number))
    throw new S3Error("InvalidPartOrder", "The parts must be listed in ascending order of number.");
  return parts;
}

function listedPartOf(element: XmlElement): ListedPart {
  const [number = "", etag] = [childText(element, "PartNumber"), childText(element, "ETag")];
  if (!/^\d+$/.test(number.trim()) || etag === undefined) throw malformedXml("each Part needs a PartNumber and an ETag");
  const checksums = ALGORITHMS.map(({ name }) => childText(element, `Checksum${name}`));
  return { number: Number(number), etag: unquoted(etag), checksums };
}

async function assemble(call: Call, listed: ListedPart[], etag: string): Promise<StoredObject> {
  const guard = guardOf(call.headers);
  const { upload, algorithm } = await openUpload(call);
  return onUploads(call, async (uploads) => {
    const stored = new Map<number, Part>();
    for await (const part of uploads.parts(upload)) stored.set(part.number, part);
    const parts = listed.map((wanted) => matching(wanted, stored.get(wanted.number)));
    const sizes = parts.map(({ size }) => size);
    checkSizes(sizes, countIn(call.headers, "x-amz-mp-object-size"));
    const attributes = toStored({
      ...inheritedFrom(upload.attributes),
      ...(await wholeChecksum(call.headers, upload, algorithm, parts)),
      ...partSizeAttributes(sizes),
      etag,
      upload: upload.id,
    });
    return guard((conditions) => uploads.complete(upload, parts, { ...conditions, attributes: () => attributes }));
  });
}

/** A client whose answer was lost asks again, and must not be told that its upload has vanished. */
async function alreadyCompleted({ pool, key, query }: Call, etag: string): Promise<StoredObject | undefined> {
  try {
    const { object } = await pool.open(key, { range: () => NOTHING });
    const attributes = attributesOf(object);
    return attributes.upload === query.get("uploadId") && attributes.etag === etag ? object : undefined;
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) return undefined;
    throw error;
  }
}

function matching({ number, etag, checksums }: ListedPart, part: Part | undefined): Part {
  const differs = ({ header }: Algorithm, at: number): boolean =>
    Boolean(checksums[at]) && checksums[at] !== part?.attributes[header];
  if (part?.attributes.etag === etag && !ALGORITHMS.some(differs)) return part;
  throw new S3Error("InvalidPart", `Part ${number} has not been uploaded, or has another ETag or checksum.`);
}

function checkSizes(sizes: number[], promised: number | undefined): void {
  if (sizes.slice(0, -1).some((size) => size < PART_BYTES_MIN))
    throw new S3Error("EntityTooSmall", "Each part but the last must be at least 5 MiB.");
  const total = sizes.reduce((sum, size) => sum + size, 0);
  if (promised !== undefined && promised !== total)
    throw new S3Error("InvalidRequest", `The parts add up to ${total} bytes, and x-amz-mp-object-size says ${promised}.`);
}

/** The object's checksum, of the kind chosen when the upload began or else of the kind that this request gives. */
async function wholeChecksum(
  headers: Map<string, string>,
  upload: Upload,
  planned: Algorithm | undefined,
  parts: Part[],
): Promise<Attributes> {
  const given = algorithmIn(headers);
  const algorithm = planned ?? given;
  if (!algorithm) return {};
  const { name, header, crc } = algorithm;
  const type = upload.attributes[CHECKSUM_TYPE] ?? headers.get(CHECKSUM_TYPE) ?? (crc ? "FULL_OBJECT" : "COMPOSITE");
  const isAgreed = (given ?? algorithm) === algorithm && (headers.get(CHECKSUM_TYPE) ?? type) === type;
  if (!isAgreed || parts.some(({ attributes }) => !attributes[header]) || (type !== "COMPOSITE" && !crc))
    throw new S3Error("InvalidRequest", "The checksum's algorithm and type must be those that the upload was created with.");
  const pieces = parts.map(({ size, attributes }) => ({ size, digest: Buffer.from(attributes[header], "base64") }));
  const value = crc && type === "FULL_OBJECT" ? (await crc.join(pieces)).toString("base64") : composite(algorithm, pieces);
  if (given && ![value, value.split("-")[0]].includes(headers.get(header) as string)) throw badDigest(name);
  return { [header]: value, [CHECKSUM_TYPE]: type };
}

function composite(algorithm: Algorithm, pieces: { digest: Buffer }[]): string {
  const whole = algorithm.start();
  for (const { digest } of pieces) whole.update(digest);
  return `${whole.digest().toString("base64")}-${pieces.length}`;
}

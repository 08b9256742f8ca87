import { joinChunks } from "../../base/bytes.js";
import { quote } from "../../base/text.js";
import { blocksOf } from "../../model/source.js";
import { ChunkDecoder } from "./aws-chunked.js";
import type { Call } from "./call.js";
import { algorithmIn, algorithmNamed, badDigest, Digests, isDigestOf, MD5, SHA256, type Algorithm } from "./checksums.js";
import { notImplemented, S3Error } from "./errors.js";
import { countIn } from "./request.js";
import { UNSIGNED_PAYLOAD } from "./signature.js";
import { parseXml, type XmlElement } from "./xml-reader.js";

/** Room for a list of 10,000 parts. */
const XML_BYTES_MAX = 4 << 20;
const XML_BLOCK_BYTES = 64 << 10;
/** More pieces than this from one read are so small that copying them costs less than passing them on. */
const UNJOINED_PIECES_MAX = 16;
const SIGNED_CHUNKS = ["STREAMING-AWS4-HMAC-SHA256-PAYLOAD", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"];
const UNSIGNED_CHUNKS = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const EMPTY_CRC32 = "AAAAAA==";

interface Checksum {
  algorithm: Algorithm;
  value?: string;
  isTrailing?: boolean;
}

/** A request's body, decoded. It ends by throwing unless its length, signatures and checksums are all as promised. */
export class Payload implements AsyncIterable<Uint8Array> {
  readonly length: number | undefined;
  readonly digests: Digests;
  private readonly decoder: ChunkDecoder | undefined;
  private readonly checksum: Checksum | undefined;
  private readonly md5: string | undefined;
  private readonly sha256: string | undefined;

  /** `also` is a checksum to take besides the client's. Without `hasChecksum`, the client's is not of this body. */
  constructor(
    private readonly call: Call,
    { also, hasChecksum = true }: { also?: Algorithm; hasChecksum?: boolean } = {},
  ) {
    const { headers, payloadHash } = call;
    this.sha256 = /^[\da-f]{64}$/i.test(payloadHash) ? payloadHash.toLowerCase() : undefined;
    this.decoder = this.sha256 ? undefined : decoderFor(call);
    this.length = countIn(headers, this.decoder ? "x-amz-decoded-content-length" : "content-length");
    this.checksum = hasChecksum ? checksumOf(call) : undefined;
    this.md5 = headers.get("content-md5");
    if (this.md5 !== undefined && !isDigestOf(MD5, this.md5))
      throw new S3Error("InvalidDigest", "Content-MD5 is not an MD5 in base64.");
    if (!this.decoder && (this.checksum?.isTrailing || headers.get("content-encoding")?.includes("aws-chunked")))
      throw new S3Error("InvalidRequest", "Chunks and trailers need an x-amz-content-sha256 that starts with STREAMING-.");
    this.digests = new Digests([this.checksum?.algorithm, also], this.sha256 ? [SHA256] : []);
  }

  /** Else a request that forgot its body would store an empty object. */
  requireLength(): this {
    if (this.length !== undefined || this.call.headers.has("transfer-encoding")) return this;
    throw new S3Error("MissingContentLength", "The request must give the length of its body.");
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    const { decoder, digests, length } = this;
    let received = 0;
    for await (const sent of this.call.exchange.receive()) {
      const pieces = decoder ? [...decoder.decode(sent)] : [sent];
      for (const bytes of pieces.length > UNJOINED_PIECES_MAX ? [joinChunks(pieces)] : pieces) {
        received += bytes.length;
        if (received > (length ?? Infinity)) throw wrongLength(length);
        digests.update(bytes);
        yield bytes;
      }
    }
    const trailers = decoder?.end() ?? new Map<string, string>();
    if (received < (length ?? 0)) throw wrongLength(length);
    this.verify(trailers);
  }

  private verify(trailers: Map<string, string>): void {
    const { digests, checksum, md5, sha256 } = this;
    if (sha256 && digests.result(SHA256).toString("hex") !== sha256)
      throw new S3Error("XAmzContentSHA256Mismatch", "x-amz-content-sha256 does not match the data, so nothing was stored.");
    if (md5 && digests.result(MD5).toString("base64") !== md5) throw badDigest("Content-MD5");
    if ([...trailers.keys()].join() !== (checksum?.isTrailing ? checksum.algorithm.header : ""))
      throw new S3Error("MalformedTrailerError", "The body's trailer is not the one that x-amz-trailer names.");
    if (!checksum) return;
    const value = checksum.isTrailing ? trailers.get(checksum.algorithm.header) : checksum.value;
    if (value !== undefined && digests.result(checksum.algorithm).toString("base64") !== value)
      throw badDigest(checksum.algorithm.name);
  }
}

function decoderFor({ payloadHash, chain }: Call): ChunkDecoder | undefined {
  if (payloadHash === UNSIGNED_PAYLOAD) return undefined;
  if (payloadHash === UNSIGNED_CHUNKS) return new ChunkDecoder();
  if (SIGNED_CHUNKS.includes(payloadHash)) return new ChunkDecoder(chain);
  if (payloadHash.startsWith("STREAMING-")) throw notImplemented(`bodies sent as ${quote(payloadHash)}`);
  throw new S3Error(
    "InvalidArgument",
    `x-amz-content-sha256 must be a SHA-256 in hex, ${UNSIGNED_PAYLOAD} or a STREAMING- form.`,
  );
}

function checksumOf({ headers, query }: Call): Checksum | undefined {
  const trailing = algorithmNamed(headers.get("x-amz-trailer")?.replace(/^x-amz-checksum-/i, ""));
  const given = algorithmIn(headers);
  if (trailing && given) throw new S3Error("InvalidRequest", "Send a checksum in a header or in a trailer, not in both.");
  if (trailing) return { algorithm: trailing, isTrailing: true };
  if (!given) {
    const algorithm = algorithmNamed(headers.get("x-amz-sdk-checksum-algorithm") ?? headers.get("x-amz-checksum-algorithm"));
    return algorithm && { algorithm };
  }
  const value = headers.get(given.header) as string;
  if (!isDigestOf(given, value)) throw new S3Error("InvalidRequest", `${given.header} is not a ${given.name} in base64.`);
  // The JavaScript SDK presigns an upload with the CRC-32 of the body that it does not have yet.
  return { algorithm: given, value: query.get("x-amz-checksum-crc32") === EMPTY_CRC32 ? undefined : value };
}

function wrongLength(length: number | undefined): S3Error {
  return new S3Error("IncompleteBody", `The body is not the ${length} bytes that were promised, so nothing was stored.`);
}

/** As `parseXml`, once the whole body is verified. An empty body counts as an empty root. */
export async function readXml(payload: Payload, root: string, onEntry: (entry: XmlElement) => void): Promise<void> {
  const tooLong = (): S3Error => new S3Error("MaxMessageLengthExceeded", "A request's XML is limited to 4 MiB.");
  if ((payload.length ?? 0) > XML_BYTES_MAX) throw tooLong();
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of blocksOf(payload, XML_BLOCK_BYTES)) {
    length += chunk.length;
    if (length > XML_BYTES_MAX) throw tooLong();
    chunks.push(chunk);
  }
  if (length > 0) await parseXml(Buffer.concat(chunks.splice(0)), root, onEntry);
}

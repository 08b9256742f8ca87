// The x-amz-checksum family. Values are in base64, and are stored under the names of their headers.

import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { createCRC32, createCRC64 } from "hash-wasm";
import { quote } from "../../base/text.js";
import { Crc, digestsSharing, type Digest } from "./crc.js";
import { notImplemented, S3Error } from "./errors.js";

export const CHECKSUM_TYPE = "x-amz-checksum-type";
export const CHECKSUM_ALGORITHM = "x-amz-checksum-algorithm";

export interface Algorithm {
  name: string;
  header: string;
  bytes: number;
  start(): Digest;
  crc?: Crc;
}

function define(name: string, start: () => Digest, crc?: Crc): Algorithm {
  return { name, header: `x-amz-checksum-${name.toLowerCase()}`, bytes: start().digest().length, start, crc };
}

function nativeCrc32(): Digest {
  const value = Buffer.alloc(4);
  // zlib takes a buffer without memory, as an empty one may be, for a request to start again.
  return { update: (bytes) => bytes.length > 0 && value.writeUInt32BE(crc32(bytes, value.readUInt32BE())), digest: () => value };
}

const CRC32C_POLYNOMIAL = 0x82f63b78n;
const CRC64NVME_POLYNOMIAL = 0x9a6c9329ac4bc9b5n;

export const MD5 = define("MD5", () => createHash("md5"));
export const SHA256 = define("SHA256", () => createHash("sha256"));
export const ALGORITHMS = [
  define("CRC32", nativeCrc32, new Crc(4, 0xedb88320n)),
  define("CRC32C", digestsSharing(await createCRC32(Number(CRC32C_POLYNOMIAL))), new Crc(4, CRC32C_POLYNOMIAL)),
  define("CRC64NVME", digestsSharing(await createCRC64(CRC64NVME_POLYNOMIAL.toString(16))), new Crc(8, CRC64NVME_POLYNOMIAL)),
  define("SHA1", () => createHash("sha1")),
  define("SHA512", () => createHash("sha512")),
  SHA256,
  MD5,
];

export function algorithmNamed(name: string | undefined): Algorithm | undefined {
  if (name === undefined) return undefined;
  const algorithm = ALGORITHMS.find((known) => known.name === name.toUpperCase());
  if (algorithm) return algorithm;
  if (/^xxhash/i.test(name)) throw notImplemented("xxHash checksums");
  throw new S3Error("InvalidRequest", `There is no checksum algorithm ${quote(name)}.`);
}

/** The one algorithm whose header is among these. */
export function algorithmIn(headers: Map<string, string>): Algorithm | undefined {
  const given = ALGORITHMS.filter(({ header }) => headers.has(header));
  if (given.length > 1) throw new S3Error("InvalidRequest", "A request may have only one x-amz-checksum- header.");
  return given[0];
}

export function isDigestOf({ bytes }: Algorithm, base64: string): boolean {
  const digest = Buffer.from(base64, "base64");
  return digest.length === bytes && digest.toString("base64") === base64;
}

export function badDigest(name: string): S3Error {
  return new S3Error("BadDigest", `The ${name} that was given does not match the data, so nothing was stored.`);
}

/** The checksums among an object's or a part's attributes, as headers. */
export function checksumHeaders(attributes: Record<string, string>): Record<string, string> {
  const names = [...ALGORITHMS.map(({ header }) => header), CHECKSUM_TYPE];
  return Object.fromEntries(names.filter((name) => attributes[name]).map((name) => [name, attributes[name]]));
}

/** The same, as XML elements. */
export function checksumFields(attributes: Record<string, string>): Record<string, string | undefined> {
  const values = ALGORITHMS.map(({ name, header }) => [`Checksum${name}`, attributes[header]]);
  return { ...Object.fromEntries(values), ChecksumType: attributes[CHECKSUM_TYPE] };
}

/** Takes several digests of one stream, each algorithm only once. It always takes the MD5, which is the ETag. */
export class Digests {
  private readonly running = new Map<Algorithm, Digest>();
  private readonly results = new Map<Algorithm, Buffer>();

  /** Those `kept` are stored with the data; those `checked` are only compared. */
  constructor(
    private readonly kept: (Algorithm | undefined)[],
    checked: Algorithm[] = [],
  ) {
    for (const algorithm of [MD5, ...kept, ...checked]) if (algorithm) this.running.set(algorithm, algorithm.start());
  }

  update(bytes: Uint8Array): void {
    for (const digest of this.running.values()) digest.update(bytes);
  }

  /** Only after the last update. */
  result(algorithm: Algorithm): Buffer {
    if (!this.results.has(algorithm)) this.results.set(algorithm, (this.running.get(algorithm) as Digest).digest());
    return this.results.get(algorithm) as Buffer;
  }

  attributes(): Record<string, string> {
    const checksums = this.kept.flatMap((algorithm) =>
      algorithm ? [[algorithm.header, this.result(algorithm).toString("base64")]] : [],
    );
    return { etag: this.result(MD5).toString("hex"), ...Object.fromEntries(checksums) };
  }
}

import { crc32 } from "node:zlib";
import { joinChunks } from "../base/bytes.js";
import type { Codec } from "../base/schema.js";

const CHECKSUM_BYTES = 4;

/** The disk may have lost or changed a record. */
export class DamageError extends Error {
  override readonly name = "DamageError";
}

/** Puts a checksum of the key and the value in front of the value. */
export function seal(key: string, value: Uint8Array): Buffer {
  const sealed = Buffer.allocUnsafe(CHECKSUM_BYTES + value.length);
  sealed.writeUInt32BE(checksumOf(key, value));
  sealed.set(value, CHECKSUM_BYTES);
  return sealed;
}

/** As `seal`, without a second copy. */
export function sealEncoded<T>(key: string, codec: Codec<T>, value: T): Buffer {
  const sealed = joinChunks(codec.encodeInParts(value, CHECKSUM_BYTES)) as Buffer;
  sealed.writeUInt32BE(checksumOf(key, sealed.subarray(CHECKSUM_BYTES)));
  return sealed;
}

/** Undefined if the checksum is wrong. */
export function unseal(key: string, sealed: Buffer): Buffer | undefined {
  const value = sealed.subarray(CHECKSUM_BYTES);
  return sealed.length >= CHECKSUM_BYTES && sealed.readUInt32BE() === checksumOf(key, value) ? value : undefined;
}

export function unsealOrThrow(key: string, sealed: Buffer): Buffer {
  const value = unseal(key, sealed);
  if (!value) throw new DamageError(`the record ${JSON.stringify(key)} fails its checksum`);
  return value;
}

export function sealOf(sealed: Buffer): Buffer {
  return sealed.subarray(0, CHECKSUM_BYTES);
}

function checksumOf(key: string, value: Uint8Array): number {
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key));
}

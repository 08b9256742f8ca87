// The reflected CRCs that S3 uses. Node has only CRC-32 and hash-wasm the others; neither can join the CRCs of parts.

import type { IHasher } from "hash-wasm";
import { TimeSlice } from "../../base/pacing.js";

export interface Digest {
  update(bytes: Uint8Array): unknown;
  /** Call it once, after the last update. */
  digest(): Buffer;
}

/**
 * Returns a function that starts a digest. All of them share `hasher`, since making one costs far more than a small request's
 * CRC. A digest's state is moved out only when another needs the hasher, and one that is abandoned needs no cleaning up.
 */
export function digestsSharing(hasher: IHasher): () => Digest {
  let owner: { saved?: Uint8Array } | undefined;
  return () => {
    const state: typeof owner = {};
    const take = (): IHasher => {
      if (owner === state) return hasher;
      if (owner) owner.saved = hasher.save();
      owner = state;
      return state.saved ? hasher.load(state.saved) : hasher.init();
    };
    const digest = (): Buffer => {
      const result = Buffer.from(take().digest("binary"));
      owner = undefined;
      return result;
    };
    return { update: (bytes) => take().update(bytes), digest };
  };
}

/** Arithmetic modulo a CRC's polynomial. */
export class Crc {
  /** The polynomial 1. Powers of x rise towards the low bits. */
  private readonly one: bigint;

  constructor(
    private readonly bytes: 4 | 8,
    private readonly polynomial: bigint,
  ) {
    this.one = 1n << BigInt(bytes * 8 - 1);
  }

  /** The CRC of the parts end to end, from their CRCs alone. Thousands of parts that differ in size take seconds. */
  async join(parts: { digest: Buffer; size: number }[]): Promise<Buffer> {
    const slice = new TimeSlice();
    const shifts = new Map<number, bigint>();
    let whole = 0n;
    for (const { digest, size } of parts) {
      if (slice.isOver) await slice.next();
      const shift = shifts.get(size) ?? this.powerOfX(size * 8);
      shifts.set(size, shift);
      whole = this.multiply(whole, shift) ^ BigInt(`0x${digest.toString("hex")}`);
    }
    return this.toBytes(whole);
  }

  private timesX(value: bigint): bigint {
    return value & 1n ? (value >> 1n) ^ this.polynomial : value >> 1n;
  }

  private multiply(a: bigint, b: bigint): bigint {
    let product = 0n;
    for (let bit = this.one; bit > 0n; bit >>= 1n, b = this.timesX(b)) if (a & bit) product ^= b;
    return product;
  }

  private powerOfX(exponent: number): bigint {
    let power = this.one;
    for (let square = this.one >> 1n; exponent > 0; exponent = Math.floor(exponent / 2), square = this.multiply(square, square)) {
      if (exponent % 2 === 1) power = this.multiply(power, square);
    }
    return power;
  }

  private toBytes(value: bigint): Buffer {
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64BE(value);
    return bytes.subarray(8 - this.bytes);
  }
}

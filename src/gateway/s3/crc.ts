// The reflected CRCs that S3 uses. Node has only CRC-32, and cannot join the CRCs of parts.

export interface Digest {
  update(bytes: Uint8Array): unknown;
  digest(): Buffer;
}

export class Crc {
  /** Eight slices of 256 entries, each entry in two halves. */
  private readonly lows = new Int32Array(8 * 256);
  private readonly highs = new Int32Array(8 * 256);
  /** The polynomial 1. Powers of x rise towards the low bits. */
  private readonly one: bigint;

  constructor(
    private readonly bytes: 4 | 8,
    private readonly polynomial: bigint,
  ) {
    this.one = 1n << BigInt(bytes * 8 - 1);
    for (let byte = 0; byte < 256; byte++) {
      for (let slice = 0, entry = BigInt(byte); slice < 8; slice++) {
        for (let bit = 0; bit < 8; bit++) entry = this.timesX(entry);
        this.lows[slice * 256 + byte] = Number(BigInt.asIntN(32, entry));
        this.highs[slice * 256 + byte] = Number(entry >> 32n);
      }
    }
  }

  start(): Digest {
    const state = Int32Array.of(-1, this.bytes === 8 ? -1 : 0);
    return {
      update: (bytes) => this.advance(state, bytes),
      digest: () => this.toBytes((BigInt(~state[1] >>> 0) << 32n) | BigInt(~state[0] >>> 0)),
    };
  }

  /** The CRC of the parts end to end, from their CRCs alone. */
  join(parts: { digest: Buffer; size: number }[]): Buffer {
    const shifts = new Map<number, bigint>();
    let whole = 0n;
    for (const { digest, size } of parts) {
      const shift = shifts.get(size) ?? this.powerOfX(size * 8);
      shifts.set(size, shift);
      whole = this.multiply(whole, shift) ^ BigInt(`0x${digest.toString("hex")}`);
    }
    return this.toBytes(whole);
  }

  private advance(state: Int32Array, bytes: Uint8Array): void {
    const { lows, highs } = this;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let low = state[0];
    let high = state[1];
    let at = 0;
    for (const end = bytes.length - 7; at < end; at += 8) {
      const first = low ^ view.getInt32(at, true);
      const second = high ^ view.getInt32(at + 4, true);
      low = lookUp(lows, 1024, first) ^ lookUp(lows, 0, second);
      high = lookUp(highs, 1024, first) ^ lookUp(highs, 0, second);
    }
    for (; at < bytes.length; at++) {
      const index = (low ^ bytes[at]) & 255;
      low = ((low >>> 8) | (high << 24)) ^ lows[index];
      high = (high >>> 8) ^ highs[index];
    }
    state.set([low, high]);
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

/** What four bytes add, from the four slices that start at `base`. */
function lookUp(table: Int32Array, base: number, word: number): number {
  return (
    table[base + 768 + (word & 255)] ^
    table[base + 512 + ((word >>> 8) & 255)] ^
    table[base + 256 + ((word >>> 16) & 255)] ^
    table[base + (word >>> 24)]
  );
}

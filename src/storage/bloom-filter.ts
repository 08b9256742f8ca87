const BITS_PER_ITEM = 16;
const BITS_MAX = 2 ** 29;
const PROBES = 4;

/** A set of 32-bit hashes that may claim one it was never given: about 1 in 400, when it is at its capacity. */
export class BloomFilter {
  count = 0;
  private readonly bytes: Uint8Array;

  constructor(readonly capacity: number) {
    this.bytes = new Uint8Array(Math.ceil(Math.min(BITS_MAX, capacity * BITS_PER_ITEM) / 8));
  }

  add(hash: number): void {
    this.count++;
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = this.bitOf(hash, probe);
      this.bytes[bit >>> 3] |= 1 << (bit & 7);
    }
  }

  mayHave(hash: number): boolean {
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = this.bitOf(hash, probe);
      if (!(this.bytes[bit >>> 3] & (1 << (bit & 7)))) return false;
    }
    return true;
  }

  private bitOf(hash: number, probe: number): number {
    const stride = Math.imul(hash ^ (hash >>> 15), 0x9e3779b1);
    return ((hash + Math.imul(probe, stride)) >>> 0) % (8 * this.bytes.length);
  }
}

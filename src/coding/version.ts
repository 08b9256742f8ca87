// Smart version numbers: elements of GF(2^64), modulo x^64 + x^4 + x^3 + x + 1, as 16 lower-case hex digits.

export const ZERO_SIGNATURE = "0000000000000000";

const REDUCTION = 0x1b;
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

/** 2·previous + update. A lost, extra or reordered update changes every later signature. */
export function stepSignature(previous: string, update: string): string {
  const high = wordAt(previous, 0);
  const low = wordAt(previous, 8);
  const nextHigh = (high << 1) ^ (low >>> 31) ^ wordAt(update, 0);
  const nextLow = (low << 1) ^ ((high >> 31) & REDUCTION) ^ wordAt(update, 8);
  return toHex(nextHigh) + toHex(nextLow);
}

function wordAt(hex: string, start: number): number {
  let word = 0;
  for (let i = start; i < start + 8; i++) {
    const char = hex.charCodeAt(i);
    word = (word << 4) | ((char & 15) + 9 * (char >> 6));
  }
  return word;
}

function toHex(word: number): string {
  return HEX[word >>> 24] + HEX[(word >>> 16) & 255] + HEX[(word >>> 8) & 255] + HEX[word & 255];
}

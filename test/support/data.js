import assert from "node:assert/strict";
import { createCipheriv, hash } from "node:crypto";

/** Bytes that look random, and are the same for the same seed. */
export function bytesFor(seed, length) {
  return createCipheriv("aes-128-ctr", hash("md5", String(seed), "buffer"), Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Numbers in [0, 1), the same for the same seed. */
export function seededRandom(seed) {
  let state = hash("md5", String(seed), "buffer").readUInt32BE();
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

/** Does not print megabytes when it fails. */
export function assertSameBytes(actual, expected, what = "the bytes") {
  assert.equal(actual.length, expected.length, `the length of ${what}`);
  assert.ok(Buffer.compare(actual, expected) === 0, `${what} differ`);
}

import { createHash } from "node:crypto";
import { range } from "../../dist/coding/lists.js";
import { binomial, colex } from "../../dist/layout/arithmetic.js";

export function seededBytes(length, seed = "") {
  return createHash("shake256", { outputLength: length }).update(String(seed)).digest();
}

/** Every subset of 0 to n - 1 with a size from `least` to `most`. */
export function* subsets(n, least, most = least) {
  for (let size = least; size <= most; size++) for (const rank of range(binomial(n, size))) yield colex(rank, size);
}

export function hex(bytes) {
  return Buffer.from(bytes).toString("hex");
}

export function without(pages, lost) {
  return pages.map((page, slot) => (lost.includes(slot) ? undefined : page));
}

export function survivors(code, lost) {
  return range(code.width).filter((slot) => !lost.includes(slot));
}

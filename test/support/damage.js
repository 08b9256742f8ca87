import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

export function filesUnder(dir, ending = "") {
  return readdirSync(dir, { recursive: true })
    .map((name) => join(dir, name))
    .filter((path) => path.endsWith(ending) && statSync(path, { throwIfNoEntry: false })?.isFile());
}

export function bytesUnder(dir) {
  return filesUnder(dir).reduce((sum, path) => sum + (statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0);
}

/** Flips a bit in place at each offset that `where` gives for the file's bytes. Returns how many. */
export function flipBits(path, where) {
  const bytes = readFileSync(path);
  const offsets = [where(bytes)].flat().filter((at) => at >= 0 && at < bytes.length);
  for (const at of offsets) bytes[at] ^= 0x10;
  if (offsets.length > 0) writeFileSync(path, bytes, { flag: "r+" });
  return offsets.length;
}

/** Spoils the page in a node's segments that starts with these bytes. */
export function spoilPage(node, page) {
  const start = page.subarray(0, 64);
  const flips = filesUnder(node.dir, ".seg").map((path) => flipBits(path, (bytes) => bytes.indexOf(start)));
  if (!flips.includes(1)) throw new Error(`${node.name} does not have that page`);
}

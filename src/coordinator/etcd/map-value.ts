// The map as bytes in etcd; see docs/formats.md.

import { randomBytes } from "node:crypto";
import { brotliCompressSync, brotliDecompressSync, constants, gunzipSync, gzipSync } from "node:zlib";
import { StrewnError } from "../../base/errors.js";
import { tabulate } from "../../coding/lists.js";
import type { ClusterMap } from "../../map/types.js";
import { FOLDER_FORMAT as FORMAT, formatFor, mapCodec } from "../../storage/folder.js";
import { seal, unsealOrThrow } from "../../storage/seal.js";
import type { MapLimit } from "../map-store.js";

/** etcd's default `--max-request-bytes`. */
export const REQUEST_BYTES_MAX = 1536 << 10;
const PART_BYTES = 1 << 20;
const SAVE_ID_BYTES = 16;
const COUNT_AT = 1 + SAVE_ID_BYTES;
const FIRST_FORMAT = 1;
const SEAL_KEY = "map";
/** Pools of one shape have much the same exceptions, but lie further apart than gzip looks. */
const BROTLI = { params: { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 24 } };

const gzipBytes = new WeakMap<ClusterMap, number>();

/** Release 0.1 reads only a map that is in one value. */
export const ONE_VALUE_LIMIT: MapLimit = {
  name: "etcd",
  bytesMax: REQUEST_BYTES_MAX - (8 << 10),
  slotBytes: 6,
  bytesOf(map) {
    const bytes = gzipBytes.get(map) ?? gzipSync(mapCodec.encode(map)).length;
    gzipBytes.set(map, bytes);
    return bytes;
  },
  cure: 'run "strewn upgrade --finish", which lifts that limit, or remove pools that are not needed',
};

export function isOneValue(map: ClusterMap): boolean {
  return formatFor(map) === FIRST_FORMAT;
}

/** `head` is the value of the map's key. It has the first part, and names the others. */
export function encode(map: ClusterMap): { head: Buffer; parts: Buffer[] } {
  const start = [Buffer.of(formatFor(map)), randomBytes(SAVE_ID_BYTES)];
  if (isOneValue(map)) return { head: Buffer.concat([...start, gzipSync(mapCodec.encode(map))]), parts: [] };
  const sealed = seal(SEAL_KEY, brotliCompressSync(mapCodec.encode(map), BROTLI));
  const [first, ...parts] = tabulate(Math.ceil(sealed.length / PART_BYTES), (at) =>
    sealed.subarray(at * PART_BYTES, (at + 1) * PART_BYTES),
  );
  return { head: Buffer.concat([...start, Buffer.of(parts.length), first]), parts };
}

export function saveIdOf(head: Buffer): string {
  return head.toString("hex", 1, COUNT_AT);
}

/** How many further parts it names. Throws `REFUSED` for a format that is too new. */
export function partCountOf(head: Buffer): number {
  if (head[0] > FORMAT) {
    const cure = "upgrade Strewn, or give another --etcd-prefix if the key is not Strewn's";
    throw new StrewnError("REFUSED", `the map in etcd has format ${head[0]}, newer than ${FORMAT}; ${cure}`);
  }
  return head[0] > FIRST_FORMAT ? (head[COUNT_AT] ?? 0) : 0;
}

/** Throws if the bytes are damaged. */
export function decode(head: Buffer, parts: Buffer[]): ClusterMap {
  if (head[0] <= FIRST_FORMAT) return mapCodec.decode(gunzipSync(head.subarray(COUNT_AT)));
  const sealed = Buffer.concat([head.subarray(COUNT_AT + 1), ...parts]);
  return mapCodec.decode(brotliDecompressSync(unsealOrThrow(SEAL_KEY, sealed)));
}

import type { StoredObject } from "../../model/objects/stored-object.js";
import type { ByteRange } from "../../protocol/proposer/read.js";
import { attributesOf, etagOf, type Attributes } from "./attributes.js";
import { notImplemented, S3Error } from "./errors.js";
import { countIn, type S3Request } from "./request.js";

export const PARTS_MAX = 10_000;
const PART_SIZES_LENGTH_MAX = 2 << 10;

export function partNumberIn(query: Map<string, string>): number | undefined {
  const number = countIn(query, "partNumber");
  if (number === undefined || (number >= 1 && number <= PARTS_MAX)) return number;
  throw new S3Error("InvalidArgument", "A part's number is from 1 to 10,000.");
}

/** The sizes of an object's parts as runs, such as "24x8388608,1x500". Empty if there are too many runs to keep. */
export function partSizeAttributes(sizes: number[]): Attributes {
  const runs: [count: number, size: number][] = [];
  for (const size of sizes) {
    if (runs.at(-1)?.[1] === size) runs[runs.length - 1][0]++;
    else runs.push([1, size]);
  }
  const text = runs.map((run) => run.join("x")).join();
  return { parts: text.length <= PART_SIZES_LENGTH_MAX ? text : "" };
}

/** Nothing unless the object was uploaded in parts. */
export function partSizesOf(object: StoredObject): number[] | undefined {
  const { parts } = attributesOf(object);
  if (parts === "") throw notImplemented("reading by part number when the parts have so many sizes");
  const runs = parts?.split(",").map((run) => run.split("x").map(Number));
  return runs?.flatMap(([count, size]) => Array<number>(count).fill(size));
}

/** The bytes that a GET or HEAD asks for; nothing if it gets the whole object with a 200. */
export function rangeOf({ headers, query }: S3Request, object: StoredObject): ByteRange | undefined {
  const [range, ifRange, number] = [headers.get("range"), headers.get("if-range"), partNumberIn(query)];
  if (range && number) throw new S3Error("InvalidRequest", "Ask for a range or for a part, not for both.");
  if (number) return partRange(object, number);
  const isCurrent = !ifRange || ifRange === etagOf(object) || ifRange === new Date(object.modifiedAtMs).toUTCString();
  return range && isCurrent ? byteRange(range, object.size) : undefined;
}

function partRange(object: StoredObject, number: number): ByteRange | undefined {
  const sizes = partSizesOf(object) ?? [object.size];
  const length = sizes[number - 1];
  if (length === undefined || (length === 0 && number > 1))
    throw new S3Error("InvalidPartNumber", "The object has no such part.");
  return length > 0 ? { offset: sizes.slice(0, number - 1).reduce((sum, size) => sum + size, 0), length } : undefined;
}

/** As in S3, a header that is malformed or has several ranges is ignored, and so is a suffix of an empty object. */
function byteRange(header: string, size: number): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header) ?? [];
  if (!first && !last) return undefined;
  if (first ? last && Number(last) < Number(first) : size === 0 && Number(last) > 0) return undefined;
  const offset = first ? Number(first) : Math.max(0, size - Number(last));
  if (offset >= size)
    throw new S3Error("InvalidRange", `The range lies past the object's ${size} bytes.`, { "content-range": `bytes */${size}` });
  return { offset, length: (first && last ? Math.min(size, Number(last) + 1) : size) - offset };
}

/** Unlike a GET's, the range of a part's copy must have both ends, within the object. */
export function copyRange(header: string, size: number): ByteRange {
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(header)?.map(Number) ?? [];
  if (first <= last && last < size) return { offset: first, length: last - first + 1 };
  throw new S3Error("InvalidArgument", `x-amz-copy-source-range must be bytes=FIRST-LAST, within the source's ${size} bytes.`);
}

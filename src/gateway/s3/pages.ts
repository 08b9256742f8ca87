// Paging, and the rolling up of keys into common prefixes.

import { KEY_BYTES_MAX } from "../../model/checks.js";
import { countIn } from "./request.js";

const PAGE_SIZE_MAX = 1000;
const STEP_MIN = 16;
/** The last character of each length in UTF-8. */
const LAST_CHARACTERS = ["", "\x7f", "\u07ff", "\uffff", "\u{10ffff}"];

export interface Page<T> {
  items: T[];
  isTruncated: boolean;
}

export function pageSizeIn(query: Map<string, string>, name: string): number {
  return Math.min(PAGE_SIZE_MAX, countIn(query, name) ?? PAGE_SIZE_MAX);
}

export async function takePage<T>(source: AsyncIterable<T>, size: number): Promise<Page<T>> {
  const items: T[] = [];
  for await (const item of source) {
    if (items.length === size) return { items, isTruncated: size > 0 };
    items.push(item);
  }
  return { items, isTruncated: false };
}

/** A place in a listing. Uploads of one key are told apart by their ids. */
export interface Position {
  key: string;
  id?: string;
}

export interface Listing<T extends Position> {
  prefix: string;
  delimiter: string;
  after: Position;
  size: number;
  /** The items with the prefix that follow a position, fetched about `step` at a time. */
  scan(after: Position, step: number): AsyncIterable<T>;
}

/** Items, and common prefixes as strings. */
export function listPage<T extends Position>(listing: Listing<T>): Promise<Page<T | string>> {
  const { delimiter, after, size, scan } = listing;
  return takePage(delimiter ? rolledUp(listing) : scan(after, size + 1), size);
}

/** Each step starts past the common prefix that the last one ended in. Steps grow while little of them is wasted. */
async function* rolledUp<T extends Position>({ prefix, delimiter, after, size, scan }: Listing<T>): AsyncGenerator<T | string> {
  const commonPrefixOf = (key: string): string | undefined => {
    const at = key.startsWith(prefix) ? key.indexOf(delimiter, prefix.length) : -1;
    return at < 0 ? undefined : key.slice(0, at + delimiter.length);
  };
  let last: Position | string = commonPrefixOf(after.key) ?? after;
  for (let step = STEP_MIN * 4; ;) {
    let [taken, skipped] = [0, 0];
    for await (const item of scan(typeof last === "string" ? { key: lastKeyWith(last) } : last, step)) {
      const entry = commonPrefixOf(item.key) ?? item;
      if (entry === last) skipped++;
      else yield entry;
      last = entry;
      if (++taken === step) break;
    }
    if (taken < step) return;
    step = Math.max(STEP_MIN, skipped * 2 > step ? step >> 1 : Math.min(step * 4, size + 1));
  }
}

/** The greatest key that starts with a prefix. */
function lastKeyWith(prefix: string): string {
  const room = Math.max(0, KEY_BYTES_MAX - Buffer.byteLength(prefix));
  return prefix + LAST_CHARACTERS[4].repeat(room >> 2) + LAST_CHARACTERS[room % 4];
}

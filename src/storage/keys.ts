// The keys of a node's Level database. docs/formats.md describes the values.

import { POSITION_DIGITS } from "../protocol/header.js";

export function hex(value: number, digits: number): string {
  return value.toString(16).padStart(digits, "0");
}

export const BLOCKS = "b";
export const GROUP_LISTS = "g";
export const CHECKPOINTS = "m";
export const RESIDENTS = "r";
export const GROUPS = "rg";
export const SEGMENTS = "rs";
export const TINY_PAGES = "rp";
const LOGGED_PAGES = "#";

export const blocksOf = (pool: number): string => BLOCKS + hex(pool, 8);
export const groupKey = (pool: number, group: number): string => GROUPS + hex(pool, 8) + hex(group, 6);
// A group's pending keys sort just before its index, so that a scan of them soon meets a live key and stops.
export const pendingOf = (pool: number, group: number): string => `g${hex(pool, 8)}${hex(group, 6)}c`;
export const indexOf = (pool: number, group: number): string => `g${hex(pool, 8)}${hex(group, 6)}i`;
export const tinyPageKey = (serial: number): string => `p${hex(serial, 12)}`;
export const segmentKey = (segment: number): string => SEGMENTS + hex(segment, 8);
export const pagesIn = (segment: number): string => `s${hex(segment, 8)}`;
export const segmentPageKey = (segment: number, offset: number): string => pagesIn(segment) + hex(offset, 8);

/** Only in the commit log. */
export const loggedPageKey = (segment: number, offset: number): string => LOGGED_PAGES + hex(segment, 8) + hex(offset, 8);

export function parseLoggedPageKey(key: string): { segment: number; offset: number } | undefined {
  if (!key.startsWith(LOGGED_PAGES)) return undefined;
  return { segment: parseInt(key.slice(1, 9), 16), offset: parseInt(key.slice(9), 16) };
}

export function parseBlockKey(key: string): { pool: number; name: string } {
  return { pool: parseInt(key.slice(1, 9), 16), name: key.slice(9) };
}

/** Undefined for a pending key. */
export function blockKeyOfIndex(key: string): string | undefined {
  return key[15] === "i" ? BLOCKS + key.slice(1, 9) + key.slice(16 + POSITION_DIGITS) : undefined;
}

// Sizes, durations and counts, as people type and read them. The parsers are for commander's options.

import { InvalidArgumentError } from "commander";

export { formatCount, formatDuration, formatSize, plural } from "../base/format.js";

const SIZE_PREFIXES = "kmgtp";
const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, MINUTE_MS],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 604_800_000],
];

interface DurationPart {
  count: number;
  unit: string;
  unitMs: number;
}

/** Drops the separators of `1_000` and `1,000,000`. A single comma stays, since `1,500` may be one and a half. */
function tidy(text: string): string {
  return text
    .trim()
    .replace(/(?<=\d)_(?=\d)/g, "")
    .replace(/^\d{1,3}(,\d{3}){2,}(?![\d,])/, (digits) => digits.replaceAll(",", ""));
}

/** Zero often means "off" or "no limit", so nothing else may come to it. */
function rounded(exact: number, unit: string): number {
  if (exact > 0 && Math.round(exact) === 0)
    throw new InvalidArgumentError(`That is less than ${unit}. Write 0, or ${unit} or more.`);
  return Math.round(exact);
}

/** `4MiB` and `4M` count in 1,024s; `4 MB` counts in 1,000s. */
export function parseSize(text: string): number {
  const [, digits, prefix, binary, suffix] = /^(\d*\.?\d+)\s*(?:([kmgtp])(i)?)?(b|bytes?)?$/.exec(tidy(text).toLowerCase()) ?? [];
  const exact = Number(digits) * (prefix ? (suffix && !binary ? 1000 : 1024) ** (SIZE_PREFIXES.indexOf(prefix) + 1) : 1);
  const bytes = prefix ? rounded(exact, "1 byte") : exact;
  // `4.000` is four thousand in much of the world.
  const mayBeThousands = !prefix && /^[1-9]\d{0,2}\.\d{3}$/.test(digits);
  if (!Number.isSafeInteger(bytes) || mayBeThousands)
    throw new InvalidArgumentError("Write a size such as 4096, 16KiB or 1.5GB.");
  return bytes;
}

/** Bytes a second: a size, with or without `/s`. */
export function parseRate(text: string): number {
  const size = text.replace(/\s*\/\s*s(ec)?\s*$/i, "");
  if (/[KMGTP]i?b$/.test(size.trim())) throw new InvalidArgumentError("A small b may mean bits. Write bytes, such as 50MB/s.");
  return parseSize(size);
}

/** Whole milliseconds, from `90s`, `1.5 hours` or `1h30m`. Only 0 needs no unit. */
export function parseDuration(text: string): number {
  return rounded(parseExactDuration(text), "1ms");
}

/** As `parseDuration`, with fractions of a millisecond. */
export function parseExactDuration(text: string): number {
  if (tidy(text) === "0") return 0;
  const parts: DurationPart[] = [];
  const rest = tidy(text).replace(/(\d*\.?\d+)\s*([a-z]+)\s*/gi, (_part, digits: string, unit: string) => {
    const unitMs = DURATION_UNITS.find(([names]) => names.test(unit.toLowerCase()))?.[1] ?? NaN;
    parts.push({ count: Number(digits), unit, unitMs });
    return "";
  });
  const total = parts.reduce((sum, { count, unitMs }) => sum + count * unitMs, 0);
  if (rest !== "" || parts.length === 0 || !Number.isSafeInteger(Math.round(total)))
    throw new InvalidArgumentError("Write a duration with its unit, such as 500ms, 90s, 10m, 1h30m or 30d.");
  if (mayStartWithMonths(parts))
    throw new InvalidArgumentError("That may mean months or minutes. Write 30d for a month, or 1min for a minute.");
  return total;
}

/** `1M` and `1m 15d` may. The other units settle it in `1H30M` and `1M30S`. */
function mayStartWithMonths([first, next]: DurationPart[]): boolean {
  if (first.count === 0) return false;
  if (first.unit === "M") return !next || next.unitMs >= MINUTE_MS;
  return first.unit === "m" && next?.unitMs >= DAY_MS;
}

/** A duration that a timer can run for. */
export function parseTimer(text: string): number {
  const ms = parseDuration(text);
  if (ms > 0 && ms < 2 ** 31) return ms;
  throw new InvalidArgumentError("Write a duration from 1ms to 24 days.");
}

export function countParser(least: number, most: number): (text: string) => number {
  return (text) => {
    const count = /^\d+$/.test(tidy(text)) ? Number(tidy(text)) : NaN;
    if (count >= least && count <= most) return count;
    throw new InvalidArgumentError(`Write a whole number from ${least} to ${most}.`);
  };
}

/** In the local time zone. */
export function formatTime(ms: number): string {
  const local = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace("T", " ");
}

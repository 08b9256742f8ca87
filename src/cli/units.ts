// Sizes, durations and counts, as people type and read them. The parsers are for commander's options.

import { InvalidArgumentError } from "commander";

export { formatCount, formatDuration, formatSize, plural } from "../base/format.js";

const SIZE_PREFIXES = "kmgtp";
const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** Drops the separators of `1_000` and `1,000,000`. A single comma stays, since `1,500` may be one and a half. */
function tidy(text: string): string {
  const plain = text.trim().toLowerCase();
  return plain.replace(/(?<=\d)_(?=\d)/g, "").replace(/^\d{1,3}(,\d{3}){2,}(?![\d,])/, (digits) => digits.replaceAll(",", ""));
}

/** `4MiB` and `4M` count in 1,024s; `4 MB` counts in 1,000s. */
export function parseSize(text: string): number {
  const [, digits, prefix, binary, suffix] = /^(\d*\.?\d+)\s*(?:([kmgtp])(i)?)?(b|bytes?)?$/.exec(tidy(text)) ?? [];
  const exact = Number(digits) * (prefix ? (suffix && !binary ? 1000 : 1024) ** (SIZE_PREFIXES.indexOf(prefix) + 1) : 1);
  const bytes = prefix ? Math.round(exact) : exact;
  if (!Number.isSafeInteger(bytes)) throw new InvalidArgumentError("Write a size such as 4096, 16KiB or 1.5GB.");
  return bytes;
}

/** Milliseconds, from `90s`, `1.5 hours` or `1h30m`. Only 0 needs no unit. */
export function parseDuration(text: string): number {
  let total = 0;
  const rest = tidy(text).replace(/(\d*\.?\d+)\s*([a-z]+)\s*/g, (_part, digits: string, unit: string) => {
    total += Number(digits) * (DURATION_UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN);
    return "";
  });
  const isWhole = tidy(text) === "0" || (rest === "" && tidy(text) !== "");
  if (isWhole && Number.isSafeInteger(Math.round(total))) return Math.round(total);
  throw new InvalidArgumentError("Write a duration with its unit, such as 500ms, 90s, 10m or 1h30m.");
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

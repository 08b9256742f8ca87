// The policy allows no inline styles, so whatever has a size is drawn in SVG.

import type { PoolStatus } from "../../base/admin-types.js";
import { formatDuration } from "../../base/format.js";
import { html, type Html } from "./html.js";

export const MINUTE_MS = 60_000;

/** Puts node2 before node10. */
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function fraction(part: number, whole: number): number {
  return whole > 0 ? Math.min(1, part / whole) : 0;
}

/** For an attribute. */
export function length(share: number): string {
  return `${(100 * share).toFixed(2)}%`;
}

export function percent(share: number): string {
  return share > 0 && share < 0.01 ? "<1%" : `${Math.floor(100 * share)}%`;
}

/** Each segment is a class and its share of the width. */
export function bar(label: string, ...segments: [kind: string, share: number][]): Html {
  let start = 0;
  const rects = segments.map(([kind, share]) => {
    const x = length(start);
    start += share;
    return html`<rect class="${kind}" x="${x}" width="${length(share)}" height="100%" />`;
  });
  return html`<svg class="bar" role="img" aria-label="${label}">${rects}</svg>`;
}

export function usageBar(usedBytes: number, capacityBytes: number): Html {
  const share = fraction(usedBytes, capacityBytes);
  return bar(`${percent(share)} used`, [share > 0.9 ? "unavailable" : share > 0.75 ? "degraded" : "used", share]);
}

export function badge(state: string, tone = state): Html {
  return html`<span class="badge ${tone}">${state}</span>`;
}

/** In whole minutes, so that the page does not change each second. */
export function roughly(ms: number): string {
  return ms < MINUTE_MS ? "<1m" : formatDuration(ms - (ms % MINUTE_MS));
}

export function ago(ms: number): string {
  return ms < MINUTE_MS ? "just now" : `${roughly(ms)} ago`;
}

/** A standby may have its status from a coordinator of release 0.1, which sends neither field. */
export function refusesWrites({ writable, zoneLoss }: PoolStatus): boolean {
  return !writable && zoneLoss !== "";
}

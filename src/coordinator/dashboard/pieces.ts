// The policy allows no inline styles, so whatever has a size is drawn in SVG.

import { html, type Html } from "./html.js";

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

export function badge(state: string): Html {
  return html`<span class="badge ${state}">${state}</span>`;
}

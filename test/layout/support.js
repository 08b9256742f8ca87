import { createLayout } from "../../dist/layout/index.js";
import { pairCounts, pairRange } from "../../dist/layout/measure.js";

export function layoutOf(name, nodes, width, strings = 0) {
  return createLayout(name, { nodes, width, strings });
}

export function span(values) {
  return [Math.min(...values), Math.max(...values)];
}

export function pairSpan(groups, nodes) {
  const { min, max } = pairRange(pairCounts(groups, nodes));
  return [min, max];
}

/** The papers' pictures, [offset][disk]: each unit takes the next free offset of its disk. */
export function picture(groups, disks) {
  const columns = Array.from({ length: disks }, () => []);
  groups.forEach((group, stripe) => {
    group.forEach((disk, unit) => columns[disk].push(unit === group.length - 1 ? `P${stripe}` : `D${stripe}.${unit}`));
  });
  return columns[0].map((_, offset) => columns.map((column) => column[offset]));
}

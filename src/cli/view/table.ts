import { printable } from "./output.js";

/** Lines up cells, made printable, in columns. `right` lists the columns that hold numbers. */
export function table(rows: (string | number)[][], { right = [] }: { right?: number[] } = {}): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths: number[] = [];
  for (const row of cells) row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  const pad = (cell: string, column: number): string => cell[right.includes(column) ? "padStart" : "padEnd"](widths[column]);
  return cells.map((row) => row.map(pad).join("  ").trimEnd());
}

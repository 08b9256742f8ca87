// The two-dimensional parity code (Schwarz, "Reliability and Performance of Disk Arrays", chapter 5).
// Slots: side² data pages row by row, then one check for each row, then one for each column.
import { tabulate } from "./lists.js";

/** The slots of each row and then of each column, check last. The pages of a line XOR to zero. */
export function gridLines(side: number): number[][] {
  const checks = side * side;
  return [
    ...tabulate(side, (row) => [...tabulate(side, (column) => row * side + column), checks + row]),
    ...tabulate(side, (column) => [...tabulate(side, (row) => row * side + column), checks + side + column]),
  ];
}

/** The stringing criterion: whether the loss of these slots and of any one other is survivable. */
export function meetsStringingCriterion(side: number, slots: readonly number[]): boolean {
  const checks = side * side;
  const data = slots.filter((slot) => slot < checks).map((slot) => ({ row: Math.floor(slot / side), column: slot % side }));
  const rowChecks = slots.filter((slot) => slot >= checks && slot < checks + side).map((slot) => slot - checks);
  const columnChecks = slots.filter((slot) => slot >= checks + side).map((slot) => slot - checks - side);
  if (rowChecks.length > 0 && columnChecks.length > 0) return false;
  return data.every((cell) => {
    const hasMate = (line: "row" | "column") => data.some((other) => other !== cell && other[line] === cell[line]);
    return !(hasMate("row") && hasMate("column")) && !rowChecks.includes(cell.row) && !columnChecks.includes(cell.column);
  });
}

// A grid's pages are the edges of a graph on its rows, its columns and a root. A loss decodes if it has no cycle.
import { range, tabulate } from "../coding/lists.js";
import { binomial } from "../layout/arithmetic.js";

/** By size, the number of sets of pages whose loss a grid survives: the graph's forests. */
export function survivableSets(side: number): number[] {
  const rootless = tabulate(side + 1, () => new Array<number[]>(side + 1));
  const pairsUpTo = (rows: number, columns: number) => range(rows + 1).flatMap((i) => range(columns + 1).map((j) => [i, j]));
  for (const [rows, columns] of pairsUpTo(side, side)) {
    // The first row's tree has i more rows and j columns.
    const forests = rows === 0 ? [1] : [];
    for (const [i, j] of pairsUpTo(rows - 1, columns)) {
      const trees = j === 0 ? Number(i === 0) : (i + 1) ** (j - 1) * j ** i;
      addShifted(forests, rootless[rows - 1 - i][columns - j], i + j, binomial(rows - 1, i) * binomial(columns, j) * trees);
    }
    rootless[rows][columns] = forests;
  }
  const forests: number[] = [];
  for (const [i, j] of pairsUpTo(side, side)) {
    const trees = Math.round((i + j + 1) * (i + 1) ** (j - 1) * (j + 1) ** (i - 1));
    addShifted(forests, rootless[side - i][side - j], i + j, binomial(side, i) * binomial(side, j) * trees);
  }
  return forests;
}

function addShifted(total: number[], counts: number[], shift: number, factor: number): void {
  while (total.length < counts.length + shift) total.push(0);
  counts.forEach((count, size) => (total[size + shift] += factor * count));
}

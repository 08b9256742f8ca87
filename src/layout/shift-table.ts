import { tabulate } from "../coding/lists.js";
import { div } from "./arithmetic.js";
import type { Layout } from "./layout.js";

const REFINEMENT_PASSES = 4;

/** How often each difference modulo n occurs within the rows of a table: the pair count of nodes that far apart. */
class Differences {
  private readonly counts: Int32Array;

  constructor(private readonly n: number) {
    this.counts = new Int32Array(n);
  }

  /** Counts (or with `step` -1, forgets) the pairs of `offset` with `row`. Returns the change in Σ count². */
  tally(row: readonly number[], offset: number, step: 1 | -1): number {
    const { counts, n } = this;
    let change = 0;
    for (const other of row) {
      const difference = Math.abs(offset - other);
      change += 2 * step * counts[difference] + 1;
      counts[difference] += step;
      change += 2 * step * counts[n - difference] + 1;
      counts[n - difference] += step;
    }
    return change;
  }

  /** Counts and returns the first offset after `start` that evens the differences most. */
  pick(row: readonly number[], start: number): number {
    let best = 0;
    let least = Infinity;
    for (let step = 1; step <= this.n; step++) {
      const offset = (start + step) % this.n;
      if (row.includes(offset)) continue;
      const change = this.tally(row, offset, 1);
      this.tally(row, offset, -1);
      if (change < least) [best, least] = [offset, change];
    }
    this.tally(row, best, 1);
    return best;
  }
}

/** Rows of `width` offsets modulo `nodes` whose differences are nearly even. */
export function shiftTable(nodes: number, width: number, rows: number): number[][] {
  const differences = new Differences(nodes);
  const table = tabulate(rows, (index) => {
    const row = [0];
    while (row.length < width) row.push(differences.pick(row, index));
    return row;
  });
  for (let pass = 0; pass < REFINEMENT_PASSES; pass++) {
    for (const row of table) {
      for (let i = 1; i < width; i++) {
        const rest = row.toSpliced(i, 1);
        differences.tally(rest, row[i], -1);
        row[i] = differences.pick(rest, row[i]);
      }
    }
  }
  return table;
}

/** Each row of offsets, at each of its shifts in turn. */
export function shiftedRows(nodes: number, table: readonly number[][]): Layout {
  return {
    period: nodes * table.length,
    holders: (group) => table[div(group, nodes) % table.length].map((offset) => (group + offset) % nodes),
  };
}

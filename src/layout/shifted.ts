// Zhu, Gu and Wang, "Shifted Declustering: A Placement-ideal Layout Scheme for Multi-way Replication Storage Architecture".
import { Field, isPrime, isPrimePower } from "../coding/field.js";
import { tabulate } from "../coding/lists.js";
import { binomial, colex, div, lcm, rotate } from "./arithmetic.js";
import { type Layout, PERIOD_PREFERRED_MAX, type Scheme, SLOTS_PER_NODE_MIN } from "./layout.js";
import { shiftedRows, shiftTable } from "./shift-table.js";

/** How many nodes each iteration of the paper's formula uses, and how many strides it cycles through. */
function iterationOf(n: number, k: number): { live: number; strides: number } {
  if (k === 2) return { live: n, strides: n % 2 === 1 ? (n - 1) / 2 : n - 1 };
  if (k === 3 && n === 4) return { live: 4, strides: 1 };
  if (k === 3) return n % 2 === 1 ? { live: n, strides: (n - 1) / 2 } : { live: n - 1, strides: (n - 2) / 2 };
  let live = n;
  while (!isPrime(live)) live--;
  return { live, strides: live - 1 };
}

/** The paper's formula, for 2 ≤ k ≤ n. Where it is not `balanced`, pair counts differ or slots collide. */
export function paperFormula(n: number, k: number): Layout & { balanced: boolean } {
  const { live, strides } = iterationOf(n, k);
  return {
    balanced: n - live <= 1 && k <= live,
    period: live * (live === n ? strides : lcm(strides, n)),
    holders(group) {
      const iteration = div(group, live);
      const stride = 1 + (iteration % strides);
      return tabulate(k, (slot) => (iteration * live + ((group + slot * stride) % live)) % n);
    },
  };
}

/** Balanced for every 2 ≤ k ≤ n: strides in the largest field that fits, tried on every subset of that size. */
export function closedForm(n: number, k: number): Layout {
  let q = n;
  while (!isPrimePower(q)) q--;
  if (k > q) return { period: k * binomial(n, k), holders: (group) => rotate(colex(div(group, k) % binomial(n, k), k), group) };
  const field = new Field(q);
  const subsets = binomial(n, q);
  return {
    period: subsets * q * (q - 1),
    holders(group) {
      const iteration = div(group, q);
      const stride = 1 + (div(iteration, subsets) % (q - 1));
      const places = tabulate(k, (slot) => field.add(group % q, field.multiply(stride, slot)));
      if (n - q <= 1) return places.map((place) => (iteration * q + place) % n);
      const live = colex(iteration % subsets, q);
      return places.map((place) => live[place]);
    },
  };
}

export const shifted: Scheme = {
  needs: "as many nodes as pages",
  build({ nodes, width }) {
    if (width === 1) return shiftedRows(nodes, [[0]]);
    const paper = paperFormula(nodes, width);
    if (paper.balanced && paper.period <= PERIOD_PREFERRED_MAX) return paper;
    const corrected = closedForm(nodes, width);
    if (corrected.period <= PERIOD_PREFERRED_MAX) return corrected;
    const rows = Math.max(div(PERIOD_PREFERRED_MAX, nodes), Math.ceil(SLOTS_PER_NODE_MIN / width));
    return shiftedRows(nodes, shiftTable(nodes, width, Math.min(nodes - 1, rows)));
  },
};

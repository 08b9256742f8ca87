// Balanced incomplete block designs: sets of k of v points, with every pair of points in equally many.
import { Field, isPrimePower } from "../coding/field.js";
import { range, tabulate } from "../coding/lists.js";
import { binomial, div } from "./arithmetic.js";
import { PERIOD_MAX } from "./layout.js";

/** Holland and Gibson's designs 1 to 4, by block size. They print [0,1,3] for [0,1,13], which is not balanced. */
const BASE_BLOCKS_OF_21: Record<number, number[][] | undefined> = {
  3: [
    [0, 1, 13],
    [0, 4, 10],
    [0, 16, 19],
    [0, 7, 14],
  ],
  4: [
    [0, 2, 3, 7],
    [0, 3, 5, 9],
    [0, 1, 7, 11],
    [0, 2, 8, 11],
    [0, 1, 9, 14],
  ],
  5: [[3, 6, 7, 12, 14]],
  6: [
    [0, 2, 10, 15, 19, 20],
    [0, 3, 7, 9, 10, 16],
  ],
};
const DIFFERENCE_SET_OF_43 = [0, 3, 5, 8, 9, 10, 12, 13, 14, 15, 16, 20, 22, 23, 24, 30, 34, 35, 37, 39, 40];

/** The blocks of a design with a short enough period, if one is known. */
export function blockDesign(v: number, k: number): number[][] | undefined {
  const baseBlocks = v === 21 ? BASE_BLOCKS_OF_21[k] : undefined;
  if (baseBlocks) return baseBlocks.flatMap((block) => orbit(block, v));
  if (v === 21 && k === 10) return derivedDesign(DIFFERENCE_SET_OF_43, 43);
  if (v === k * k - k + 1 && isPrimePower(k - 1)) return projectivePlane(k - 1);
  if (v === k * k && isPrimePower(k)) return affinePlane(k);
  return binomial(v, k) * k <= PERIOD_MAX ? subsets(0, v, k) : undefined;
}

/** The block's distinct shifts. */
export function orbit(block: number[], v: number): number[][] {
  const shifts = tabulate(v, (shift) => block.map((point) => (point + shift) % v));
  const repeat = shifts.findIndex((shifted, shift) => shift > 0 && shifted.every((point) => block.includes(point)));
  return repeat < 0 ? shifts : shifts.slice(0, repeat);
}

/** Where a difference set meets each of its shifts. Points are indexes into the set. */
function derivedDesign(set: number[], modulus: number): number[][] {
  const shifts = orbit(set, modulus).slice(1);
  return shifts.map((shifted) => range(set.length).filter((point) => shifted.includes(set[point])));
}

/** The q² + q lines through q² points, in runs of q parallel ones. */
function affinePlane(q: number): number[][] {
  const field = new Field(q);
  const sloped = tabulate(q * q, (line) => tabulate(q, (x) => x * q + field.add(field.multiply(div(line, q), x), line % q)));
  return [...sloped, ...tabulate(q, (x) => tabulate(q, (y) => x * q + y))];
}

/** Parallel lines meet in a new point, and the new points make one more line. */
function projectivePlane(q: number): number[][] {
  return [...affinePlane(q).map((line, index) => [...line, q * q + div(index, q)]), tabulate(q + 1, (slope) => q * q + slope)];
}

/** In lexicographic order. */
function subsets(from: number, to: number, size: number): number[][] {
  if (size === 0) return [[]];
  const firsts = tabulate(to - from - size + 1, (index) => from + index);
  return firsts.flatMap((first) => subsets(first + 1, to, size - 1).map((rest) => [first, ...rest]));
}

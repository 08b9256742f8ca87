import type { Field } from "./field.js";
import { tabulate } from "./lists.js";

export type Matrix = readonly (readonly number[])[];

export function identity(size: number): number[][] {
  return tabulate(size, (row) => tabulate(size, (column) => Number(row === column)));
}

/**
 * Writes each target as a combination of `rows`: one weight for each row, or undefined if some target is out of their
 * span. A row that follows from earlier rows gets weight 0. The field must have characteristic 2.
 */
export function express(field: Field, targets: Matrix, rows: Matrix): number[][] | undefined {
  const columns = targets[0]?.length ?? 0;
  const basis: { pivot: number; vector: number[] }[] = [];
  // A vector is followed by the weights of the rows that were added to it.
  const reduce = (vector: number[]): number => {
    for (const { pivot, vector: known } of basis) {
      const factor = vector[pivot];
      if (factor !== 0) for (let i = 0; i < vector.length; i++) vector[i] ^= field.multiply(factor, known[i]);
    }
    return vector.findIndex((value, column) => value !== 0 && column < columns);
  };
  identity(rows.length).forEach((weights, index) => {
    const vector = [...rows[index], ...weights];
    const pivot = reduce(vector);
    if (pivot >= 0) basis.push({ pivot, vector: divide(field, vector, vector[pivot]) });
  });
  const vectors = targets.map((target) => [...target, ...rows.map(() => 0)]);
  return vectors.every((vector) => reduce(vector) < 0) ? vectors.map((vector) => vector.slice(columns)) : undefined;
}

function divide(field: Field, vector: readonly number[], divisor: number): number[] {
  return vector.map((value) => field.multiply(value, field.inverse(divisor)));
}

/** The check rows of a systematic extended Vandermonde code, scaled so that the first row and column are all ones. */
export function reedSolomonRows(field: Field, dataPages: number, checkPages: number): number[][] {
  const vandermonde = tabulate(dataPages + checkPages - 1, (point) => {
    const row = [1];
    while (row.length < dataPages) row.push(field.multiply(row[row.length - 1], point));
    return row;
  });
  vandermonde.push(identity(dataPages)[dataPages - 1]);
  const checks = express(field, vandermonde.slice(dataPages), vandermonde.slice(0, dataPages))!;
  return checks
    .map((row) => row.map((value, column) => field.multiply(value, field.inverse(checks[0][column]))))
    .map((row) => divide(field, row, row[0]));
}

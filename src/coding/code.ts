import { invalid, StrewnError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { GF256 } from "./field.js";
import { gridLines } from "./grid.js";
import { combine } from "./kernel.js";
import { minBy, range, tabulate } from "./lists.js";
import { express, identity, type Matrix, reedSolomonRows } from "./matrix.js";
import { Memo } from "./memo.js";

export const WIDTH_MAX = 32;
const RECIPES_MAX = 256;

/** A systematic linear code over GF(256). No method changes its arguments, and none verifies the pages it is given. */
export interface Code {
  readonly name: string;
  readonly dataPages: number;
  readonly width: number;
  /** Any this many losses decode. */
  readonly tolerance: number;
  /** The side of a two-dimensional parity code; 0 for the others, where any `dataPages` pages decode. */
  readonly gridSide: number;
  coefficient(slot: number, dataSlot: number): number;
  pageBytes(valueBytes: number): number;
  /**
   * One page for each slot. Data pages are views of `value` unless they need padding; replicas are `value` itself.
   * Other check pages are new, and the caller may recycle them.
   */
  encode(value: Uint8Array): Uint8Array[];
  canDecode(slots: readonly number[]): boolean;
  /** A small set of the available slots from which the wanted ones follow. Prefers those early in `available`. */
  sourcesFor(wanted: readonly number[], available: readonly number[]): number[] | undefined;
  /**
   * The wanted slots' pages, from pages (or like slices, or signatures) of one length, indexed by slot.
   * A wanted page that is present is returned as it is, and so is a replica. Others are new, and the caller may recycle them.
   * Throws DATA_LOST if too few are present.
   */
  recover(pages: readonly (Uint8Array | undefined)[], wanted: readonly number[]): Uint8Array[];
}

class MatrixCode implements Code {
  readonly dataPages: number;
  readonly width: number;
  readonly tolerance: number;
  private readonly generator: Matrix;
  private readonly lines: Matrix;
  private readonly recipes = new Memo<string, { sources: number[]; rows: Matrix }>(RECIPES_MAX);

  constructor(
    readonly name: string,
    private readonly checkRows: Matrix,
    dataPages: number,
    readonly gridSide = 0,
  ) {
    this.dataPages = dataPages;
    this.width = dataPages + checkRows.length;
    this.tolerance = gridSide > 0 ? 2 : checkRows.length;
    this.generator = [...identity(dataPages), ...checkRows];
    this.lines = gridLines(gridSide);
  }

  coefficient(slot: number, dataSlot: number): number {
    return this.generator[slot][dataSlot];
  }

  pageBytes(valueBytes: number): number {
    return Math.ceil(valueBytes / this.dataPages);
  }

  encode(value: Uint8Array): Uint8Array[] {
    if (this.dataPages === 1) return tabulate(this.width, () => value);
    const bytes = this.pageBytes(value.length);
    const data = tabulate(this.dataPages, (slot) => padded(value.subarray(slot * bytes, (slot + 1) * bytes), bytes));
    return data.concat(combine(this.checkRows, data));
  }

  canDecode(slots: readonly number[]): boolean {
    const count = new Set(slots).size;
    if (count < this.dataPages) return false;
    if (count >= this.width - this.tolerance) return true;
    return this.solve(range(this.dataPages), slots) !== undefined;
  }

  sourcesFor(wanted: readonly number[], available: readonly number[]): number[] | undefined {
    if (wanted.length === 0) return [];
    if (this.dataPages === 1) return available.length > 0 ? [available[0]] : undefined;
    const held = available.filter((slot) => wanted.includes(slot));
    const missing = wanted.filter((slot) => !held.includes(slot));
    if (missing.length === 0) return held;
    const ordered = [...new Set([...held, ...available])];
    if (this.gridSide === 0) return ordered.length >= this.dataPages ? ordered.slice(0, this.dataPages) : undefined;
    const alongLines = this.sourcesAlongLines(missing, held, ordered);
    if (alongLines && alongLines.length <= this.dataPages) return alongLines;
    const rows = this.solve(wanted, ordered);
    return rows && ordered.filter((_, index) => rows.some((row) => row[index] !== 0));
  }

  recover(pages: readonly (Uint8Array | undefined)[], wanted: readonly number[]): Uint8Array[] {
    const missing = wanted.filter((slot) => pages[slot] === undefined);
    if (missing.length === 0) return wanted.map((slot) => pages[slot]!);
    const present = range(this.width).filter((slot) => pages[slot] !== undefined);
    const { sources, rows } = this.recipes.get(`${missing}/${present}`, () => {
      const sources = this.sourcesFor(missing, present);
      if (!sources) throw new StrewnError("DATA_LOST", `pages [${missing}] of ${this.name} do not follow from [${present}]`);
      return { sources, rows: this.solve(missing, sources)! };
    });
    const inputs = sources.map((slot) => pages[slot]!);
    const decoded = this.dataPages === 1 ? missing.map(() => inputs[0]) : combine(rows, inputs);
    return wanted.map((slot) => pages[slot] ?? decoded[missing.indexOf(slot)]);
  }

  private solve(wanted: readonly number[], sources: readonly number[]): number[][] | undefined {
    const rowOf = (slot: number) => this.generator[slot];
    return express(GF256, wanted.map(rowOf), sources.map(rowOf));
  }

  /** One whole row or column for each missing slot: the one that adds the fewest reads, then the earliest. */
  private sourcesAlongLines(missing: number[], held: number[], available: number[]): number[] | undefined {
    const sources = [...held];
    for (const slot of missing) {
      const choices = this.lines
        .filter((line) => line.includes(slot) && line.every((other) => other === slot || available.includes(other)))
        .map((line) => line.filter((other) => other !== slot && !sources.includes(other)));
      const latest = (reads: number[]) => Math.max(0, ...reads.map((other) => available.indexOf(other)));
      const best = minBy(choices, (reads) => reads.length * this.width + latest(reads));
      if (!best) return undefined;
      sources.push(...best);
    }
    return sources;
  }
}

function padded(part: Uint8Array, bytes: number): Uint8Array {
  if (part.length === bytes) return part;
  const page = Buffer.allocUnsafe(bytes);
  page.set(part);
  return page.fill(0, part.length);
}

function buildCode(name: string): Code {
  if (name === "grid2x2" || name === "grid3x3") {
    const side = Number(name.at(-1));
    const rows = gridLines(side).map((line) => tabulate(side * side, (slot) => Number(line.includes(slot))));
    return new MatrixCode(name, rows, side * side, side);
  }
  const [, copies, data, checks] = /^(?:x([1-9]\d*)|([1-9]\d*)\+([1-9]\d*))$/.exec(name) ?? [];
  if (!copies && !data) {
    const forms = "xN for N replicas (x3), k+m for k data and m check pages (4+2), grid2x2 or grid3x3";
    throw invalid(`${quote(name)} is not a code: use ${forms}`);
  }
  const [k, m] = copies ? [1, Number(copies) - 1] : [Number(data), Number(checks)];
  if (k + m > WIDTH_MAX) throw invalid(`code ${name.slice(0, 40)} has too many pages: use at most ${WIDTH_MAX} in all`);
  return new MatrixCode(name, reedSolomonRows(GF256, k, m), k);
}

const codes = new Memo<string, Code>(64);

export function parseCode(name: string): Code {
  return codes.get(name, () => buildCode(name));
}

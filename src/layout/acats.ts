// Schwarz and Burkhard, "Almost Complete Address Translation (ACATS) Disk Array Declustering".
import { Field, isPrimePower } from "../coding/field.js";
import { tabulate } from "../coding/lists.js";
import { div, lcm } from "./arithmetic.js";
import type { Scheme } from "./layout.js";

/** The address translation for some strings of equally many disks. */
export class Translation {
  /** In this many consecutive rows, any two disks on different strings meet equally often. */
  readonly cycle: number;
  /** The rows after which equation 2 repeats. */
  readonly rotation: number;
  private readonly field: Field | undefined;
  private readonly base: number;
  private readonly digits: number = 1;

  constructor(
    private readonly strings: number,
    private readonly disks: number,
  ) {
    this.field = isPrimePower(disks) ? new Field(disks) : undefined;
    // In a ring only the digits 0 and 1 are sure to differ by a unit.
    this.base = this.field ? disks : 2;
    while (this.base ** this.digits < strings) this.digits++;
    this.cycle = disks ** this.digits;
    this.rotation = lcm(this.cycle, strings);
  }

  /** Equation 6: one extra step after each rotation, so that every string is the spare for every kind of row. */
  string(logicalString: number, row: number): number {
    return (logicalString + row + div(row, this.rotation)) % this.strings;
  }

  disk(string: number, stripe: number, row: number): number {
    const { field, base, disks } = this;
    let disk = stripe;
    for (let place = 0; place < this.digits; place++) {
      const [a, b] = [div(string, base ** place) % base, div(row, disks ** place) % disks];
      disk = field ? field.add(disk, field.multiply(a, b)) : (disk + a * b) % disks;
    }
    return disk;
  }
}

export const acats: Scheme = {
  needs: "one zone for each page, or one more as spare space, and zones small enough for a short period",
  zoned: true,
  build({ nodes, width, strings }) {
    if ((strings !== width && strings !== width + 1) || nodes % strings !== 0) return undefined;
    const disks = nodes / strings;
    const translation = new Translation(strings, disks);
    const rows = translation.cycle * strings;
    const position = (group: number, logicalString: number) => {
      const row = div(group, disks) % rows;
      const string = translation.string(logicalString, row);
      return string * disks + translation.disk(string, group % disks, row);
    };
    return {
      period: rows * disks,
      holders: (group) => tabulate(width, (slot) => position(group, slot)),
      spare: strings > width ? (group) => position(group, width) : undefined,
    };
  },
};

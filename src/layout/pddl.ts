// Schwarz, Burkhard and Steinberg, "Permutation Development Data Layout (PDDL) Disk Array Declustering".
import { Field, isPrimePower } from "../coding/field.js";
import { tabulate } from "../coding/lists.js";
import { binomial, colex, div } from "./arithmetic.js";
import type { Layout, Scheme } from "./layout.js";

/** Rows of virtual disks: disk 0 is the spare, and each following run of k is a stripe. */
export interface Development {
  disks: number;
  rows: number;
  row(index: number): number[];
}

/** Base permutations, by "disks/width", where the count is no prime power. Together they have even differences. */
const SEARCHED: Record<string, number[][] | undefined> = {
  "10/3": [
    [0, 3, 5, 9, 1, 2, 8, 4, 6, 7],
    [0, 3, 7, 8, 2, 4, 5, 1, 6, 9],
  ],
  "15/7": [
    [0, 1, 4, 7, 8, 9, 11, 13, 2, 3, 5, 6, 10, 12, 14],
    [0, 1, 2, 3, 4, 6, 11, 12, 5, 7, 8, 9, 10, 13, 14],
  ],
  "21/5": [[0, 2, 6, 11, 12, 19, 1, 9, 16, 17, 20, 3, 4, 13, 15, 18, 5, 7, 8, 10, 14]],
};

/** Each permutation in turn, shifted modulo its length. */
export function develop(permutations: number[][]): Development {
  const disks = permutations[0].length;
  const row = (index: number) => permutations[div(index, disks) % permutations.length].map((disk) => (disk + index) % disks);
  return { disks, rows: disks * permutations.length, row };
}

/** Bose's construction: the stripes are the cosets of the field's subgroup of order k. */
export function bose(disks: number, k: number): Development {
  const field = new Field(disks);
  const stripes = (disks - 1) / k;
  const base = [0, ...tabulate(disks - 1, (unit) => field.power(div(unit, k) + stripes * (unit % k)))];
  return { disks, rows: disks, row: (index) => base.map((disk) => field.add(disk, index % disks)) };
}

/** DATUM wrapping: each row of a smaller development, on every subset of the nodes. */
export function wrap(inner: Development, nodes: number): Development {
  const subsets = binomial(nodes, inner.disks);
  const row = (index: number) => {
    const subset = colex(index % subsets, inner.disks);
    return inner.row(div(index, subsets)).map((disk) => subset[disk]);
  };
  return { disks: inner.disks, rows: inner.rows * subsets, row };
}

export function stripesOf(development: Development, width: number): Layout {
  const stripes = (development.disks - 1) / width;
  const rowOf = (group: number) => development.row(div(group, stripes));
  return {
    period: development.rows * stripes,
    holders: (group) => rowOf(group).slice(1 + (group % stripes) * width, 1 + ((group % stripes) + 1) * width),
    spare: (group) => rowOf(group)[0],
  };
}

export const pddl: Scheme = {
  needs: "a prime power of nodes that is one above a multiple of the pages, or only a few more nodes than that",
  build({ nodes, width }) {
    for (let disks = div(nodes - 1, width) * width + 1; disks > 1; disks -= width) {
      const searched = SEARCHED[`${disks}/${width}`];
      const base = isPrimePower(disks) ? bose(disks, width) : searched && develop(searched);
      if (base) return stripesOf(disks === nodes ? base : wrap(base, nodes), width);
    }
    return undefined;
  },
};

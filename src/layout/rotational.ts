// Chen and Towsley's group-rotational declustering: each slot has its own run of nodes, and the runs turn against each other.
import { tabulate } from "../coding/lists.js";
import { div } from "./arithmetic.js";
import type { Scheme } from "./layout.js";

export const rotational: Scheme = {
  needs: "a node count that is a small multiple of the pages",
  build({ nodes, width }) {
    if (nodes % width !== 0) return undefined;
    const run = nodes / width;
    return {
      period: run * run,
      holders: (group) => tabulate(width, (slot) => slot * run + ((group + slot * div(group, run)) % run)),
    };
  },
};

// Alvarez, Burkhard and Cristian's DATUM: every subset of the nodes, once for each rotation of the slots.
import { binomial, colex, div, rotate } from "./arithmetic.js";
import type { Layout, Scheme } from "./layout.js";

export const datum: Scheme = {
  needs: "few enough subsets of the nodes to use them all",
  build({ nodes, width }): Layout {
    const subsets = binomial(nodes, width);
    return { period: subsets * width, holders: (group) => rotate(colex(group % subsets, width), div(group, subsets)) };
  },
};

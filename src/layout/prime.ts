// Alvarez, Burkhard, Stockmeyer and Cristian's PRIME, which is their RELPR where the node count is not prime.
import { tabulate } from "../coding/lists.js";
import { div, gcd } from "./arithmetic.js";
import type { Scheme } from "./layout.js";

export const prime: Scheme = {
  needs: "few enough nodes to use every stride",
  build({ nodes, width }) {
    const strides = tabulate(nodes, (index) => index + 1).filter((stride) => gcd(stride, nodes) === 1);
    return {
      period: nodes * strides.length,
      holders: (group) => tabulate(width, (slot) => ((group + slot) * strides[div(group, nodes) % strides.length]) % nodes),
    };
  },
};

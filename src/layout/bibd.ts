// Holland and Gibson, "Parity Declustering for Continuous Operation in Redundant Disk Arrays".
import { div, rotate } from "./arithmetic.js";
import { blockDesign } from "./block-designs.js";
import { PERIOD_PREFERRED_MAX, type Scheme } from "./layout.js";

export const bibd: Scheme = {
  needs: "a block design: one of six on 21 nodes, a projective or affine plane, or few enough subsets to use them all",
  build({ nodes, width }) {
    const blocks = blockDesign(nodes, width);
    if (!blocks) return undefined;
    // The paper's full table rotates only the last slot. Where there is room, further tables rotate the others too.
    const table = blocks.length * width;
    const tables = width > 1 && table * (width - 1) <= PERIOD_PREFERRED_MAX ? width - 1 : 1;
    return {
      period: table * tables,
      holders(group) {
        const block = blocks[group % blocks.length];
        const check = width - 1 - (div(group, blocks.length) % width);
        return [...rotate(block.toSpliced(check, 1), div(group, table) % tables), block[check]];
      },
    };
  },
};

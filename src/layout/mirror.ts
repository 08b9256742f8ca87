// Mirroring: the nodes form fixed sets, and each group lies on one set.
import { tabulate } from "../coding/lists.js";
import type { Scheme } from "./layout.js";

export const mirror: Scheme = {
  needs: "a node count that is a multiple of the pages",
  build({ nodes, width }) {
    if (nodes % width !== 0) return undefined;
    const sets = nodes / width;
    return { period: sets, holders: (group) => tabulate(width, (slot) => (group % sets) * width + slot) };
  },
};

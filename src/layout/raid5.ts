// Left-symmetric RAID 5: every group lies on all nodes, and the slots step one node to the left from group to group.
import { range } from "../coding/lists.js";
import { rotate } from "./arithmetic.js";
import type { Scheme } from "./layout.js";

export const raid5: Scheme = {
  needs: "exactly as many nodes as pages",
  build({ nodes, width }) {
    return nodes === width ? { period: nodes, holders: (group) => rotate(range(nodes), nodes - (group % nodes)) } : undefined;
  },
};

// Hsiao and DeWitt's chained declustering: each group lies on neighbouring nodes.
import { range } from "../coding/lists.js";
import type { Scheme } from "./layout.js";
import { shiftedRows } from "./shift-table.js";

export const chained: Scheme = {
  needs: "as many nodes as pages",
  build: ({ nodes, width }) => shiftedRows(nodes, [range(width)]),
};

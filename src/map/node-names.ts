// The nodes that an operator sees, and means by a name.

import { StrewnError } from "../base/errors.js";
import { quote } from "../base/text.js";
import type { NodeEntry } from "./types.js";

type Named = Pick<NodeEntry, "name" | "id" | "zone" | "host" | "forgotten">;

export function listedNodes<T extends Named>(nodes: readonly T[]): T[] {
  return nodes.filter(({ forgotten }) => !forgotten);
}

/** The node with this name or id, or else all of this zone, or else all on this host. Never empty. */
export function nodesNamed<T extends Named>(nodes: readonly T[], target: string): T[] {
  const listed = target === "" ? [] : listedNodes(nodes);
  for (const field of ["name", "id", "zone", "host"] as const) {
    const found = listed.filter((node) => node[field] === target);
    if (found.length > 0) return found;
  }
  throw new StrewnError(
    "NOT_FOUND",
    `there is no node ${quote(target)}, nor such a zone or host; "strewn status" lists the nodes`,
  );
}

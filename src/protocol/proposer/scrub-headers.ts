import { hasCode } from "../../base/errors.js";
import type { GroupView } from "../../map/groups.js";
import type { BlockState, Listing, ScrubResult } from "../messages.js";
import type { Limits, Proposer } from "./proposer.js";
import { askOne } from "./repair.js";
import { areTwins } from "../rules.js";

/** A block whose holders take twins for chosen, and what each of those has, by slot. */
export interface Disagreement {
  name: string;
  states: Map<number, BlockState>;
}

/**
 * Compares the headers under a prefix, unless the holders' `sums` show that they name the same pages. A holder of the first
 * release sends no such digest, but it can list. Undefined if a holder that sent its sum then fails.
 */
export async function findDisagreements(
  proposer: Proposer,
  view: GroupView,
  prefix: string,
  sums: (ScrubResult | undefined)[],
  limits: Limits,
): Promise<Disagreement[] | undefined> {
  const present = view.slots.filter(({ slot }) => sums[slot]);
  const digests = new Set(present.map(({ slot }) => sums[slot]?.pageIdsDigest));
  if (present.length < 2 || (digests.size === 1 && [...digests][0])) return [];
  const byName = new Map<string, Map<number, BlockState>>();
  try {
    for (const holder of present) {
      for (let after: string | undefined; after !== "";) {
        const operation = { listGroup: { prefix, after: after ?? "", mode: "" as const } };
        const { entries, next } = (await askOne(proposer, view, holder, "", operation, limits)).listing as Listing;
        // A header that is not known to be chosen is settled by its holder.
        for (const { name, state } of entries)
          if (state.chosen) byName.set(name, (byName.get(name) ?? new Map()).set(holder.slot, state));
        after = next;
      }
    }
  } catch (error) {
    if (hasCode(error, "UNAVAILABLE")) return undefined;
    throw error;
  }
  return [...byName].flatMap(([name, all]) => {
    const states = new Map(
      [...all].filter(([, state]) => [...all.values()].some(({ header }) => areTwins(state.header, header))),
    );
    return states.size > 0 ? { name, states } : [];
  });
}

import type { PoolEntry } from "../../map/types.js";
import type { BlockRef, GroupContext, Proposer } from "./proposer.js";

/**
 * Why a write must not begin in the pool as the map has it, if so. Holders know nothing of this: a change that a guard looks for
 * gives the pool's groups a new epoch, so that a writer must fetch it before it gets a quorum (R1).
 */
export type Guard = (pool: PoolEntry) => Error | undefined;

/** For a write that its guard has stopped. It asks no holder, so nothing else would tell it that the map has changed again. */
export async function placeOrRefuse(proposer: Proposer, ref: BlockRef, guard: Guard): Promise<GroupContext> {
  const { maps } = proposer;
  await (maps.catchUp?.() ?? maps.refresh());
  const placement = proposer.place(ref);
  const refusal = guard(placement.pool);
  if (refusal) throw refusal;
  return placement;
}

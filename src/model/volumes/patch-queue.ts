import { poolById } from "../../map/groups.js";
import { patchBlock, type Patch, type VolumeBlock } from "./block-patch.js";
import type { Session } from "../session.js";

const PATCHES_MERGED_MAX = 256;

interface Batch {
  patches: Patch[];
  hasStarted: boolean;
  done: Promise<void>;
}

/** The last batch of each block, shared by all of a client's handles. */
const batchesBySession = new WeakMap<Session, Map<string, Batch>>();

/** Patches that arrive while their block is being written go together in its next write, in the order that they came. */
export function queuePatch(session: Session, block: VolumeBlock, patch: Patch): Promise<void> {
  const batches = batchesBySession.get(session) ?? new Map<string, Batch>();
  batchesBySession.set(session, batches);
  const { name } = block.ref;
  const last = batches.get(name);
  if (
    last &&
    !last.hasStarted &&
    last.patches.length < PATCHES_MERGED_MAX &&
    mayShareFate(session, block, last.patches[0], patch)
  ) {
    last.patches.push(patch);
    return last.done;
  }
  const run = async (): Promise<void> => {
    await last?.done.catch(() => undefined);
    await session.transfer(session.sending, block.blockBytes, undefined, (limits) => {
      batch.hasStarted = true;
      return patchBlock(session.proposer, block, batch.patches, limits);
    });
  };
  const batch: Batch = {
    patches: [patch],
    hasStarted: false,
    done: run().finally(() => batches.get(name) === batch && batches.delete(name)),
  };
  batches.set(name, batch);
  return batch.done;
}

/** A quota may refuse a write, and must never refuse a discard with it. */
function mayShareFate({ proposer }: Session, { ref }: VolumeBlock, one: Patch, other: Patch): boolean {
  return Boolean(one.bytes) === Boolean(other.bytes) || !poolById(proposer.maps.current(), ref.pool)?.quotaBytes;
}

// What the coordinator and nodes remember of how far each node's folder has come.

import type * as wire from "../base/generated/internal.js";

export type Watermark = wire.Watermark;

/** Whether a folder now at `own` has lost commits that it was once seen to have. Both have one `damageId`. */
export function hasLostCommits(own: Watermark, seen: Watermark): boolean {
  return seen.commit > (seen.run === own.run ? own.commit : own.firstCommit);
}

/** The furthest mark of each node, by id. */
export class Watermarks {
  /** Rises with each change. */
  revision = 0;

  constructor(readonly byNode = new Map<string, Watermark>()) {}

  /** A mark that shows a rollback is kept, however far the folder goes afterwards, until the node has owned up to damage. */
  note(id: string, mark: Watermark): void {
    const seen = this.byNode.get(id);
    if (seen && !isFurther(mark, seen)) return;
    this.byNode.set(id, mark);
    this.revision++;
  }
}

function isFurther(mark: Watermark, seen: Watermark): boolean {
  // Across damage only a later map shows a rollback, so until there is one the old mark is the better evidence.
  if (mark.damageId !== seen.damageId) return mark.epoch > seen.epoch;
  return !hasLostCommits(mark, seen) && (mark.commit > seen.commit || mark.epoch > seen.epoch);
}

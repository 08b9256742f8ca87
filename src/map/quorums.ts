import type { Code } from "../coding/code.js";

function majority(code: Code): number {
  return Math.floor(code.width / 2) + 1;
}

/** How many holders a group can lose and still have both its pages and its quorum. */
export function lossesBorne(code: Code): number {
  return Math.min(code.tolerance, code.width - majority(code));
}

/** Whether a group that loses these slots still has both its pages and its quorum. */
export function bearsLossOf(code: Code, lost: readonly number[]): boolean {
  const left = Array.from({ length: code.width }, (_, slot) => slot).filter((slot) => !lost.includes(slot));
  return left.length >= majority(code) && code.canDecode(left);
}

export function leastPageQuorum(code: Code): number {
  return Math.max(majority(code), code.dataPages);
}

export function defaultPageQuorum(code: Code): number {
  return Math.max(majority(code), code.dataPages + Math.min(1, code.width - code.dataPages - 1));
}

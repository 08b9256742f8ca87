// The eleven rules that keep a block linearizable while its holders change. docs/architecture.md explains them.
// The simulator replaces each in turn, and must then find a violation.

import { hash } from "node:crypto";
import { replyQuorum, voterQuorum } from "../map/groups.js";
import { epochOfBallot } from "./ballot.js";
import { digestOf, isSameHeader, loggedBallot, WRITE_ID_LENGTH } from "./header.js";
import type { BlockState, Edit, Header, Reply } from "./messages.js";

/** R1. A holder refuses a request from an older group epoch. */
export function isStaleEpoch(requestEpoch: number, knownEpoch: number): boolean {
  return requestEpoch < knownEpoch;
}

/** A write's quorum: W replies, R of them from voters. */
export function isQuorum(width: number, replies: readonly Reply[]): boolean {
  return replies.length >= replyQuorum(width) && replies.filter((reply) => reply.voter).length >= voterQuorum(width);
}

/** R2. A read needs the whole quorum too. */
export function isReadQuorum(width: number, replies: readonly Reply[]): boolean {
  return isQuorum(width, replies);
}

/** R3. The newest header may be reported only if it is known to be chosen. */
export function isKnownChosen(width: number, newest: BlockState, replies: readonly Reply[]): boolean {
  const showing = replies.filter((reply) => reply.state?.ballot === newest.ballot);
  return showing.length >= replyQuorum(width) || showing.some((reply) => reply.state?.chosen);
}

/** R4. Only a pool's first holders vote without joining. */
export function votesFromTheStart(tenure: number): boolean {
  return tenure === 0;
}

/** R5. A retried write that finds its id in the log has succeeded, at the ballot returned. */
export function appliedAt(header: Header, writeId: string): string | undefined {
  return loggedBallot(header, writeId);
}

/** R6. A write whose first accept is at or below the horizon may have left the log. */
export function isBeyondHorizon(firstAccept: string, header: Header): boolean {
  return firstAccept <= header.horizon;
}

/** R7. A tombstone is purged only when all holders vote, and each has purged it, or has it and no later promise. */
export function mayPurge(width: number, ballot: string, replies: readonly Reply[]): boolean {
  const isDone = ({ state, floor = "" }: Reply): boolean =>
    state?.header ? state.ballot === ballot && state.promise <= ballot : floor >= ballot;
  return replies.length === width && replies.every((reply) => reply.voter && isDone(reply));
}

/** R7. A holder with no header for a block refuses any ballot at or below its floor. */
export function isUnderFloor(ballot: string, state: BlockState, floor: string): boolean {
  return !state.header && ballot <= floor;
}

/**
 * R7. Replies come at different times. A holder that lacks the block and has a floor above the newest header may have purged
 * a tombstone since another showed that header, so the quorum must stand without it.
 */
export function mayBePurged(width: number, newest: BlockState, replies: readonly Reply[]): boolean {
  if (!newest.header || newest.header.tombstone) return false;
  const mayHavePurged = ({ state, floor = "" }: Reply): boolean => !state?.header && floor > newest.ballot;
  return (
    replies.some(mayHavePurged) &&
    !isQuorum(
      width,
      replies.filter((reply) => !mayHavePurged(reply)),
    )
  );
}

/** R8. A page that a chosen header does not name is dropped only if it was not staged above that header's ballot. */
export function mayDropPage(stamp: string, chosenBallot: string): boolean {
  return stamp <= chosenBallot;
}

/** R9. A joiner settles a block chosen before its tenure if any voter has promised beyond that ballot. */
export function mustSettleOnJoin(chosenBallot: string, highestPromise: string, tenure: number): boolean {
  return epochOfBallot(chosenBallot) < tenure && highestPromise > chosenBallot;
}

/** R10. A write that has sent an accept reports a failed condition only after settling. */
export function mustSettleBeforeFailing(hasSentAccept: boolean): boolean {
  return hasSentAccept;
}

/** R11. Each attempt of a write enters the log under an id of its own, so that no two headers have one signature. */
export function attemptId(writeId: string, ballot: string): string {
  return hash("sha256", writeId + ballot, "base64url").slice(0, WRITE_ID_LENGTH);
}

/** R11. A holder has a header, and may be sent an edit of it, only if every field is the same. */
export function hasHeader(stored: Header | undefined, header: Header): boolean {
  return isSameHeader(stored, header);
}

/**
 * R11. A holder applies an edit only to that header. If the edit gives just a signature, the holder's header may be an attempt
 * that lost: it must be known to be chosen, unless none of its pages would be left.
 */
export function mayApplyEdit({ header, chosen }: BlockState, edit: Edit): boolean {
  if (header?.signature !== edit.base) return false;
  if (edit.baseDigest) return edit.baseDigest === digestOf(header);
  return chosen || header.checksums.every((_, slot) => edit.slots.includes(slot));
}

/** R11. Headers that have one signature and name different pages are reconciled before either is used. */
export function areTwins(a: Header | undefined, b: Header | undefined): boolean {
  return Boolean(a && b && a.signature === b.signature && a.pageIds !== b.pageIds);
}

// What a holder does to one block's record for each step of the protocol. No waiting, no I/O.

import { higherBallot } from "../ballot.js";
import { editedHeader } from "../header.js";
import { withoutDeadPages } from "./acceptor-state.js";
import type { BlockState, Operations, Refusal, Request } from "../messages.js";
import { isUnderFloor, mayApplyEdit } from "../rules.js";
import type { BlockRecord } from "./store.js";

/** The record after a prepare, accept or learn: the same object if nothing changes. */
export function step(record: BlockRecord, floor: string, request: Request): BlockRecord | Refusal {
  if (request.prepare) return prepare(record, floor, request.prepare.ballot);
  if (request.accept) return accept(record, floor, request.name, request.accept);
  return learn(record, floor, request.learn as Operations["learn"]);
}

function prepare(record: BlockRecord, floor: string, ballot: string): BlockRecord | Refusal {
  if (ballot < record.promise || isUnderFloor(ballot, record, floor)) return "ballot";
  return ballot === record.promise ? record : { ...record, promise: ballot };
}

function accept(record: BlockRecord, floor: string, name: string, operation: Operations["accept"]): BlockRecord | Refusal {
  const { ballot, edit } = operation;
  if (ballot === record.ballot) return record;
  if (ballot < record.promise || isUnderFloor(ballot, record, floor)) return "ballot";
  let header = operation.header;
  if (edit) {
    if (!record.header || !mayApplyEdit(record, edit)) return "base";
    header = editedHeader(record.header, edit, name, ballot);
  }
  return { ...record, promise: ballot, ballot, header, chosen: false };
}

function learn(record: BlockRecord, floor: string, { ballot, header }: Operations["learn"]): BlockRecord | Refusal {
  if (isUnderFloor(ballot, record, floor)) return "ballot";
  if (ballot > record.ballot && !header) return "base";
  return merge(record, { promise: ballot, ballot, header, chosen: true });
}

/** Keeps the newer of each part. */
export function merge(record: BlockRecord, other: BlockState): BlockRecord {
  const promise = higherBallot(record.promise, higherBallot(other.promise, other.ballot));
  if (other.ballot > record.ballot) {
    return withoutDeadPages({ ...record, promise, ballot: other.ballot, header: other.header, chosen: other.chosen });
  }
  const chosen = record.chosen || (other.ballot === record.ballot && other.chosen);
  return chosen === record.chosen && promise === record.promise ? record : withoutDeadPages({ ...record, promise, chosen });
}

export function stateOf({ promise, ballot, header, chosen }: BlockRecord): BlockState {
  return { promise, ballot, header, chosen };
}

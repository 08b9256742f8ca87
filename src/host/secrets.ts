// The steps by which one host changes its secret. Each gives the change to its state, and may be repeated.

import { hash } from "node:crypto";
import { invalid, StrewnError } from "../base/errors.js";
import { isSecret } from "../rpc/tickets/ticket.js";
import type { HostState } from "./host-folder.js";

const RETIRED_MAX = 64;

type Secrets = Pick<HostState, "secrets" | "hasSwitched" | "retired">;

export function accepting(state: Secrets, secret: string): Partial<Secrets> {
  const { secrets } = state;
  if (secrets.length === 0) throw refused("this cluster has a token of its own, not a ticket, so there is no secret to rotate");
  if (!isSecret(secret) || isRetired(state, secret)) throw invalid("that is not a newly generated secret");
  if (secrets.includes(secret)) return {};
  if (secrets.length > 1) throw refused('another rotation is under way; "strewn rotate-secret" goes on with that');
  return { secrets: [secrets[0], secret], hasSwitched: false };
}

export function using({ secrets, hasSwitched }: Secrets, secret: string): Partial<Secrets> {
  if (secret === secrets[0]) return {};
  if (secret !== secrets[1] || hasSwitched)
    throw refused('this host does not have that new secret; run "strewn rotate-secret" again');
  return { secrets: [secret, secrets[0]], hasSwitched: true };
}

export function keepingOnly(state: Secrets, secret: string): Partial<Secrets> {
  const { secrets, hasSwitched } = state;
  if (secret !== secrets[0] || (secrets.length > 1 && !hasSwitched))
    throw refused('this host does not use the new secret yet; run "strewn rotate-secret" again');
  return replacedBy(state, secret);
}

export function replacedBy({ secrets, retired }: Secrets, secret: string): Secrets {
  const dropped = secrets.filter((other) => other !== secret).map(fingerprintOf);
  const kept = retired.filter((other) => other !== fingerprintOf(secret));
  return { secrets: [secret], hasSwitched: false, retired: [...kept, ...dropped].slice(-RETIRED_MAX) };
}

/** A host that joins, or was away, while a rotation is under way takes part in it from where another host has got to. */
export function following(state: Secrets, peer: Omit<Secrets, "retired">): Partial<Secrets> {
  const isBehind = state.secrets.length === 1 && peer.secrets.length === 2 && peer.secrets.includes(state.secrets[0]);
  const isSound = peer.secrets.every((secret) => isSecret(secret) && !isRetired(state, secret));
  return isBehind && isSound ? { secrets: peer.secrets, hasSwitched: peer.hasSwitched } : {};
}

export function isRetired({ retired }: Secrets, secret: string): boolean {
  return retired.includes(fingerprintOf(secret));
}

function fingerprintOf(secret: string): string {
  return hash("sha256", secret);
}

function refused(message: string): StrewnError {
  return new StrewnError("REFUSED", message);
}

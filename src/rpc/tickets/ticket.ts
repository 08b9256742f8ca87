// A ticket, strewn://SECRET@HOST:PORT[,HOST:PORT...], is all that a host or a client needs to reach a cluster.

import { hash, randomBytes } from "node:crypto";
import { invalid } from "../../base/errors.js";
import { parseAddresses } from "../address.js";

const SCHEME = "strewn://";
const RANDOM_BYTES = 32;
const CHECK_BYTES = 4;
const FORM = "strewn://SECRET@HOST:PORT";
const CURE = "copy it whole from cluster.json on one of the hosts";

export interface Ticket {
  secret: string;
  addresses: string[];
}

/** It carries a checksum, so that neither a typing error nor a password passes for one: keys are derived from it. */
export function newSecret(): string {
  return withCheck(randomBytes(RANDOM_BYTES));
}

export function isSecret(text: unknown): text is string {
  return (
    typeof text === "string" && withCheck(Buffer.from(text, "base64url").subarray(0, RANDOM_BYTES)) === text && text.length === 48
  );
}

function withCheck(random: Buffer): string {
  return Buffer.concat([random, hash("sha256", random, "buffer").subarray(0, CHECK_BYTES)]).toString("base64url");
}

export function formatTicket({ secret, addresses }: Ticket): string {
  return `${SCHEME}${secret}@${addresses.join()}`;
}

/** The ticket among what was given as an address, if there is one. No error repeats it. */
export function ticketIn(address: string | readonly string[]): Ticket | undefined {
  const texts = [address].flat().map((text) => String(text).trim());
  if (!texts.some((text) => /strewn:\/|@/i.test(text))) return undefined;
  if (texts.length > 1) throw invalid("a ticket goes alone; add further addresses to its end, with commas");
  if (/^["'“‘]/.test(texts[0])) throw invalid("the ticket is in quotation marks; leave them out");
  const match = /^strewn:\/\/([^@]*)@([^@]+?)\/?$/i.exec(texts[0]);
  if (!match) throw invalid(`a ticket has the form ${FORM}; ${CURE}`);
  if (!isSecret(match[1])) throw invalid(`the ticket's secret is wrong or cut short; ${CURE}`);
  return { secret: match[1], addresses: parseAddresses(match[2]) };
}

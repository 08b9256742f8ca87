// What a caller tells `writeBlock` to do.

import type { Content } from "../header.js";
import type { Edit, Header, PageOffer } from "../messages.js";
import type { Guard } from "./guard.js";

export type Decision =
  | { kind: "write"; content: Content; keepVersion?: boolean }
  | { kind: "edit"; edit: Omit<Edit, "base" | "baseDigest" | "writeId"> }
  /** Leave the block as it is: a condition failed, or there is nothing to do. */
  | { kind: "keep" }
  /** Propose the newest header unchanged. */
  | { kind: "settle" }
  /** The pages offered were made for another base. */
  | { kind: "replan" };

export interface Plan {
  /** One for each slot. */
  offers?: PageOffer[];
  /** Asked before each attempt, until the write has sent an accept. */
  guard?: Guard;
  /** Given the newest header, which is a tombstone for an absent block. It may be called many times, so it must change nothing. */
  decide(base: Header): Decision;
}

/** Makes a plan for each attempt. `lackedPages` says that an earlier one could not store enough of them. */
export type Planner = (lackedPages: boolean) => Promise<Plan>;

import { StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Header } from "../../protocol/messages.js";
import type { ObjectInfo } from "../api.js";
import { fromPairs, headOf, type Head } from "../head.js";

/** An object as gateways see it: with attributes of their own, which the SDK's users neither set nor see. */
export interface StoredObject extends ObjectInfo {
  attributes: Record<string, string>;
}

export interface Conditions {
  ifVersion?: string;
  ifAbsent?: boolean;
  /** Tested against the current object atomically with the write. May be called several times. */
  condition?: (current: StoredObject | undefined) => boolean;
}

export function storedObject(name: string, header: Header, { value }: Head = headOf(header)): StoredObject | undefined {
  if (!value) return undefined;
  const { size, modifiedAtMs, metadata, attributes } = value;
  return {
    key: name.slice(1),
    size,
    version: header.version,
    metadata: fromPairs(metadata),
    modifiedAtMs,
    attributes: fromPairs(attributes),
  };
}

export function publicInfo({ key, size, version, metadata, modifiedAtMs }: ObjectInfo): ObjectInfo {
  return { key, size, version, metadata, modifiedAtMs };
}

export function conditionsHold(
  { ifVersion, ifAbsent, condition }: Conditions,
  name: string,
  header: Header,
  head: Head,
): boolean {
  if (ifAbsent && head.value) return false;
  if (ifVersion !== undefined && (!head.value || header.version !== ifVersion)) return false;
  return condition?.(storedObject(name, header, head)) ?? true;
}

export function conditionFailed(name: string, header: Header): StrewnError {
  const state = headOf(header).value ? `exists at version ${header.version}` : "does not exist";
  return new StrewnError("CONDITION_FAILED", `the condition does not hold: ${quote(name.slice(1))} ${state}`);
}

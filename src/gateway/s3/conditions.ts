import { hasCode } from "../../base/errors.js";
import type { Conditions, StoredObject } from "../../model/objects/stored-object.js";
import { etagOf } from "./attributes.js";
import { notImplemented, S3Error } from "./errors.js";

export const READ_CONDITIONS = ["if-match", "if-none-match", "if-modified-since", "if-unmodified-since"];

export function preconditionFailed(): S3Error {
  return new S3Error("PreconditionFailed", "At least one of the preconditions that were given does not hold.");
}

export function unquoted(etag: string): string {
  return etag.trim().replace(/^"(.*)"$/, "$1");
}

function matches(etags: string, object: StoredObject): boolean {
  const own = unquoted(etagOf(object));
  return etags.trim() === "*" || etags.split(",").some((etag) => unquoted(etag) === own);
}

/** Whether to send the object, by the order of RFC 7232. Throws if a precondition fails. A date that is none is ignored. */
export function isModified(headers: Map<string, string>, object: StoredObject, prefix = ""): boolean {
  const [ifMatch, ifNoneMatch, modifiedSince = "", unmodifiedSince = ""] = READ_CONDITIONS.map((name) =>
    headers.get(prefix + name),
  );
  const modifiedAtMs = object.modifiedAtMs - (object.modifiedAtMs % 1000);
  if (ifMatch === undefined ? modifiedAtMs > Date.parse(unmodifiedSince) : !matches(ifMatch, object)) throw preconditionFailed();
  if (ifNoneMatch !== undefined) return !matches(ifNoneMatch.replaceAll('W/"', '"'), object);
  return !(modifiedAtMs <= Date.parse(modifiedSince));
}

/** Runs a write with the conditions that the SDK is to test atomically with it. */
export type Guard = <T>(write: (conditions: Conditions) => Promise<T>) => Promise<T>;

export function guardOf(headers: Map<string, string>): Guard {
  const [ifMatch, ifNoneMatch, ...dates] = READ_CONDITIONS.map((name) => headers.get(name));
  if (ifNoneMatch !== undefined && ifNoneMatch !== "*") throw notImplemented("If-None-Match on a write, other than with *");
  if (dates.some((date) => date !== undefined)) throw notImplemented("conditions on dates in a write");
  if (ifMatch === undefined && ifNoneMatch === undefined) return (write) => write({});
  return async (write) => {
    let exists = false;
    const condition = (current: StoredObject | undefined): boolean => {
      exists = current !== undefined;
      return current ? ifNoneMatch === undefined && matches(ifMatch as string, current) : ifMatch === undefined;
    };
    try {
      return await write({ condition });
    } catch (error) {
      if (!hasCode(error, "CONDITION_FAILED")) throw error;
      throw exists ? preconditionFailed() : new S3Error("NoSuchKey", "If-Match was given, and the key does not exist.");
    }
  };
}

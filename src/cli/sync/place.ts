// What FROM and TO name. The spelling alone decides, since a wrong guess could overwrite or delete.

import { statSync } from "node:fs";
import { resolve } from "node:path";
import { invalid } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { parseFolder } from "../target.js";

const POOL_MARK = "pool:";
const PATH = process.platform === "win32" ? /^([a-z]:|\.\.?$|\.{0,2}[\\/])/i : /^(\.\.?$|\.{0,2}\/)/;
const POOL = /^\w[\w.-]*(\/|$)/;

export type FolderPlace = { kind: "folder"; path: string };
export type PoolPlace = { kind: "pool"; pool: string; prefix: string };
export type Place = FolderPlace | PoolPlace;

/** `isToPool` says that flags have made TO a pool already. */
export function parsePlaces(from: string, to: string, isToPool: boolean): [Place, Place] {
  return [parsePlace(from, "FROM", to, false), parsePlace(to, "TO", from, isToPool)];
}

function parsePlace(text: string, side: string, other: string, isPool: boolean): Place {
  if (PATH.test(text)) return { kind: "folder", path: text };
  const isMarked = text.startsWith(POOL_MARK);
  const name = isMarked ? text.slice(POOL_MARK.length) : text;
  // The text is not shown, since it may be a ticket.
  if (!POOL.test(name))
    throw invalid(
      `${side} is neither a folder nor a pool; start a folder with / or ./, and write a pool as POOL or POOL/PREFIX. ` +
        "A cluster's address goes in --address or --to-address",
    );
  const { pool, key: prefix } = parseFolder(name);
  // In `sync photos ./photos`, the folder is taken.
  const isFolderTaken = PATH.test(other) && resolve(other) === resolve(name);
  if (!isMarked && !isPool && !isFolderTaken && isFolder(pool))
    throw invalid(`${quote(text)} could be a folder here or a pool; write ${quote(`./${text}`)} or ${quote(POOL_MARK + text)}`);
  return { kind: "pool", pool, prefix };
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

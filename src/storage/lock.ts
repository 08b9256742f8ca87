import { join } from "node:path";
import { Level } from "level";
import { invalid, messageOf, StrewnError } from "../base/errors.js";
import { errorCode } from "./files.js";

export interface Lock {
  close(): Promise<void>;
}

/** Level's lock is released when a process dies, which a file of our own would not be. `rival` is what else may hold it. */
export async function lockFolder(path: string, rival: string): Promise<Lock> {
  const lock = new Level(join(path, "lock"));
  await lock.open().catch((error: Error) => {
    if (errorCode(error.cause) !== "LEVEL_LOCKED") throw invalid(`cannot lock ${path}: ${messageOf(error.cause ?? error)}`);
    throw new StrewnError("REFUSED", `the folder ${path} is in use by another ${rival}; stop that one or give another --dir`);
  });
  return lock;
}

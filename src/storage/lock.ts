import { stat } from "node:fs/promises";
import { join } from "node:path";
import { Level } from "level";
import { invalid, messageOf, StrewnError } from "../base/errors.js";
import { errorCode } from "./files.js";
import { isProcessShared } from "./sharing.js";

export interface Lock {
  close(): Promise<void>;
}

/** The paths of the folders that a process with several disks has locked, by device and inode. */
const lockedHere = new Map<string, string>();

/** `rival` is what else may hold the lock. */
export async function lockFolder(path: string, rival: string): Promise<Lock> {
  if (!isProcessShared()) return lockAgainstOthers(path, rival);
  // The system's lock does not keep out the process that holds it, and a link gives one folder two paths.
  const { dev, ino } = await stat(path, { bigint: true });
  const key = `${dev}:${ino}`;
  const other = lockedHere.get(key);
  if (other) throw new StrewnError("REFUSED", `the folder ${path} is already in use as ${other}; give each --disk once`);
  lockedHere.set(key, path);
  try {
    const lock = await lockAgainstOthers(path, rival);
    let closing: Promise<void> | undefined;
    return { close: () => (closing ??= lock.close().then(() => void lockedHere.delete(key))) };
  } catch (error) {
    lockedHere.delete(key);
    throw error;
  }
}

/**
 * Level's lock is released when a process dies, which a file of our own would not be. It stays off the disk's `LevelThread`,
 * which would release it as the process begins to exit, while a write may still be under way.
 */
async function lockAgainstOthers(path: string, rival: string): Promise<Lock> {
  const lock = new Level(join(path, "lock"));
  await lock.open().catch((error: Error) => {
    if (errorCode(error.cause) !== "LEVEL_LOCKED") throw invalid(`cannot lock ${path}: ${messageOf(error.cause ?? error)}`);
    throw new StrewnError("REFUSED", `the folder ${path} is in use by another ${rival}; stop that one or give another --dir`);
  });
  return lock;
}

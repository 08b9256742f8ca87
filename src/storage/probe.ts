import { randomBytes } from "node:crypto";
import { close, constants } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ALIGN_BYTES, openDirect, readDirect, writeDirect } from "./direct-io.js";
import { errorCode } from "./files.js";

const PROBE_FILE = "probe";

/** The disk took a block, and did not give it back. */
export class ProbeReadError extends Error {}

/** Writes one block with a sync, and reads it back, both past the system's cache. False if there is no room for it. */
export async function probeDisk(folder: string): Promise<boolean> {
  const block = randomBytes(ALIGN_BYTES);
  let fd: number | undefined;
  try {
    fd = await openDirect(join(folder, PROBE_FILE), constants.O_RDWR | constants.O_CREAT | constants.O_DSYNC);
    await writeDirect(fd, [block], 0);
    const found = await readDirect(fd, 0, block.length).catch((cause: Error) => {
      throw new ProbeReadError(cause.message, { cause });
    });
    if (!found?.equals(block)) throw new ProbeReadError("a block reads back other than it was written");
    return true;
  } catch (error) {
    if (errorCode(error) === "ENOSPC" || errorCode(error) === "EDQUOT") return false;
    throw error;
  } finally {
    if (fd !== undefined) await promisify(close)(fd);
  }
}

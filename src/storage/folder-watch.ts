import { constants, type BigIntStats } from "node:fs";
import { access, open, stat, type FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { errorCode } from "./files.js";

/** The folder that a server opened is no longer at its path. */
export class FolderLostError extends Error {}

/** Notices a folder that is unmounted, moved, replaced or emptied while its server runs. */
export class FolderWatch {
  private loss: FolderLostError | undefined;

  private constructor(
    private readonly path: string,
    private readonly marker: string,
    /** Held open, since some file systems keep a folder's number only while it is in use. */
    private readonly handle: FileHandle,
  ) {}

  /** `marker` names a file that the folder always has. */
  static async open(path: string, marker: string): Promise<FolderWatch> {
    return new FolderWatch(path, marker, await open(path, "r"));
  }

  /** Throws `FolderLostError`, and from then on always does: a folder that comes back is no longer locked. */
  async verify(): Promise<void> {
    if (!this.loss && !(await this.isInPlace())) this.loss = new FolderLostError(`${this.path} is no longer the node's folder`);
    if (this.loss) throw this.loss;
  }

  /** Fails on a file system that has turned read-only, without touching the disk. */
  checkWritable(): Promise<void> {
    return access(this.path, constants.W_OK);
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  private async isInPlace(): Promise<boolean> {
    const isSame = (a: BigIntStats, b: BigIntStats): boolean => a.dev === b.dev && a.ino === b.ino;
    try {
      await stat(join(this.path, this.marker));
      return isSame(await stat(this.path, { bigint: true }), await this.handle.stat({ bigint: true }));
    } catch (error) {
      if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return false;
      throw error;
    }
  }
}

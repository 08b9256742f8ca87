import { isUtf8 } from "node:buffer";
import { hash } from "node:crypto";
import { once } from "node:events";
import { mkdir, realpath, stat } from "node:fs/promises";
import { createServer } from "node:net";
import { basename, dirname, join } from "node:path";
import { invalid, StrewnError } from "../../base/errors.js";
import { quoteBytes, quoteWhole } from "../../base/text.js";
import { errorCode } from "../../storage/files.js";
import { cannot } from "../files/trouble.js";

/** The folder that FROM or TO names. */
export class FolderRoot {
  private constructor(
    /** Without links. */
    readonly path: string,
    /** Empty until it exists. */
    private identity: string,
  ) {}

  /** A folder that `mayBeNew` must still have its parent, whose absence may be that of a disk. */
  static async find(given: string, { mayBeNew }: { mayBeNew: boolean }): Promise<FolderRoot> {
    const stats = await stat(given).catch((error: unknown) =>
      mayBeNew && errorCode(error) === "ENOENT" ? undefined : cannot("read the folder", given)(error),
    );
    if (stats && !stats.isDirectory()) throw invalid(`${quoteWhole(given)} is no folder; "put" and "get" copy single files`);
    const real = await realpath(stats ? given : dirname(given), "buffer").catch((error: unknown) => {
      if (errorCode(error) !== "ENOENT") return cannot("read the folder", given)(error);
      throw invalid(`there is no folder ${quoteWhole(dirname(given))} to sync into; mount its disk, or make it`);
    });
    if (!isUtf8(real)) throw invalid(`${quoteWhole(given)} leads to ${quoteBytes(real)}, which is not UTF-8; rename that`);
    const path = stats ? String(real) : join(String(real), basename(given));
    return new FolderRoot(path, await identityOf(path));
  }

  get exists(): boolean {
    return this.identity !== "";
  }

  /** Whether the other is this folder, or lies in it. */
  async contains(other: FolderRoot): Promise<boolean> {
    for (let path = other.path; this.exists; path = dirname(path)) {
      if ((await identityOf(path)) === this.identity) return true;
      if (path === dirname(path)) break;
    }
    return false;
  }

  async make(): Promise<void> {
    await mkdir(this.path).catch(cannot("make the folder", this.path));
    this.identity = await identityOf(this.path);
  }

  /** Once its disk is unmounted, a folder seems to have lost all its files. */
  async verify(): Promise<void> {
    if ((await identityOf(this.path)) === this.identity) return;
    throw new StrewnError(
      "REFUSED",
      `${quoteWhole(this.path)} was unmounted or moved during the sync; put it back, and sync again`,
    );
  }

  /**
   * Keeps a second sync on this machine from writing here, since each would drop the other's records. The lock is a socket's
   * name, which leaves no file and ends with its process. Only Linux and Windows have such names.
   */
  async lock(): Promise<() => void> {
    const space = ({ linux: "\0", win32: "\\\\.\\pipe\\" } as Record<string, string>)[process.platform];
    if (!space) return () => undefined;
    const server = createServer((socket) => socket.destroy()).unref();
    await once(server.listen(`${space}strewn-sync-${hash("sha256", this.path)}`), "listening").catch((error: unknown) => {
      if (errorCode(error) !== "EADDRINUSE") throw error;
      throw new StrewnError("REFUSED", `another sync is writing to ${quoteWhole(this.path)}; wait until it has ended`);
    });
    return () => void server.close();
  }
}

async function identityOf(path: string): Promise<string> {
  const stats = await stat(path, { bigint: true }).catch(() => undefined);
  return stats ? `${stats.dev}:${stats.ino}` : "";
}

import { createHash } from "node:crypto";
import type { BigIntStats } from "node:fs";
import { mkdir, rename, rm, rmdir, unlink, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { inParallel, Turns } from "../../base/concurrency.js";
import { messageOf, StrewnError } from "../../base/errors.js";
import { quoteWhole } from "../../base/text.js";
import { errorCode, syncFolder } from "../../storage/files.js";
import { writeWhole } from "../files/output.js";
import { cannot } from "../files/trouble.js";
import { fingerprintOf, lstatIfPresent, versionOf } from "./file-reader.js";
import type { FolderRoot } from "./folder-root.js";
import { FolderScan, type Spot } from "./folder-scan.js";
import { escapedName, isEscapedName, isPlainName, Records, type FileRecord } from "./records.js";
import { BlockedError, type Content, type Destination, type Entry } from "./side.js";

const FOLDERS_AT_ONCE = 16;
/** The name is taken, or this file system does not allow it. */
const NAME_ERRORS = ["EEXIST", "EISDIR", "ENOTDIR", "ENOTEMPTY", "EINVAL", "EILSEQ", "ENAMETOOLONG"];

/** A folder to copy to. Nothing is written to it before `prepare`. */
export class FolderDestination implements Destination {
  readonly takesEmptyKey = true;
  readonly label: string;
  /** Folders whose names have changed since the last flush. */
  private readonly touched = new Set<string>();
  /** Folders that deletes may have emptied. */
  private readonly shrunk = new Set<string>();
  private readonly turns = new Turns();
  private isPrepared = false;

  private constructor(
    private readonly root: FolderRoot,
    private readonly scan: FolderScan,
  ) {
    this.label = root.path;
  }

  static async open(root: FolderRoot, signal: AbortSignal): Promise<FolderDestination> {
    const scan = new FolderScan(root.path, signal);
    if (root.exists) await scan.run();
    else scan.records.set("", new Records(root.path));
    if (scan.unreadFolders.length > 0) throw new Error(`${scan.unreadFolders[0]}; sync must be able to read all of TO`);
    return new FolderDestination(root, scan);
  }

  list(): Entry[] {
    return this.scan.entries();
  }

  async prepare(): Promise<void> {
    if (!this.root.exists) {
      await this.root.make();
      await syncNames(dirname(this.root.path));
    }
    await Promise.all(this.scan.leftovers.map((path) => rm(path, { force: true })));
    this.isPrepared = true;
  }

  async write(key: string, content: Content, { escape }: { escape: boolean }): Promise<void> {
    await this.root.verify();
    const listed = this.scan.files.get(key);
    const spot = listed ?? (await this.spotFor(key, escape));
    const { folder, name } = spot;
    const [path, records] = [this.pathOf(spot), this.recordsOf(folder)];
    const old = await this.checkAsListed(spot, listed);
    const { size, origin, metadata, attributes } = content;
    const record: FileRecord = { name, size, sha256: "", origin, metadata, attributes };
    if (isEscapedName(name)) record.key = key.slice(folder.length);
    let version = "";
    const add = async (temporary: string): Promise<void> => {
      // The record comes first, so that no crash leaves the new bytes without their metadata.
      await records.append(record);
      await this.turns.run(folder, async () => {
        await this.checkAsListed(spot, listed);
        await rename(temporary, path).catch(blockedAt(path));
      });
      this.touched.add(folder);
      records.settle(record);
      const stats = await lstatIfPresent(path);
      if (stats && versionOf(stats) === version) record.fingerprint = fingerprintOf(stats);
    };
    await writeWhole({ kind: "file", path, mode: content.mode ?? (old && Number(old.mode)), among: { add } }, async (file) => {
      await writeFile(file, hashing(content.chunks, record));
      await file.utimes(new Date(), new Date(content.modifiedAtMs));
      version = versionOf(await file.stat({ bigint: true }));
    });
  }

  async remove({ key }: Pick<Entry, "key">): Promise<void> {
    await this.root.verify();
    const listed = this.scan.files.get(key) as Entry & Spot;
    await this.checkAsListed(listed, listed);
    await unlink(this.pathOf(listed)).catch(cannot("delete", this.pathOf(listed)));
    this.recordsOf(listed.folder).forget(listed.name);
    this.touched.add(listed.folder);
    this.shrunk.add(listed.folder);
  }

  async flush(): Promise<void> {
    if (!this.isPrepared) return;
    await this.root.verify();
    await inParallel(this.scan.records, FOLDERS_AT_ONCE, async ([folder, records]) => {
      // After a power cut, an old file may be back until its folder is synced, and would need its old record.
      if (this.touched.delete(folder) || records.isStale) await syncNames(join(this.root.path, folder));
      if (!records.isStale) return;
      await records.save();
      await syncNames(join(this.root.path, folder));
    });
    for (const folder of this.shrunk) await this.removeIfEmpty(folder);
    this.shrunk.clear();
  }

  private pathOf({ folder, name }: Spot): string {
    return join(this.root.path, folder, name);
  }

  private recordsOf(folder: string): Records {
    return this.scan.records.get(folder) as Records;
  }

  /** Makes the folders on the way. A key that cannot be a path is escaped, in the last folder that it can have. */
  private async spotFor(key: string, escape: boolean): Promise<Spot> {
    const names = key.split("/");
    const isEscaped = escape || !names.every(isPlainName);
    let folder = "";
    for (const name of names.slice(0, -1)) {
      if (!isPlainName(name)) break;
      try {
        folder = await this.makeFolder(folder, name);
      } catch (error) {
        if (isEscaped && error instanceof BlockedError) break;
        throw error;
      }
    }
    const rest = key.slice(folder.length);
    return { folder, name: isEscaped ? escapedName(rest) : rest };
  }

  /** Whatever else has the name is in the way: a file, a link, or a folder whose name differs in case. */
  private makeFolder(parent: string, name: string): Promise<string> {
    const folder = `${parent}${name}/`;
    return this.turns.run(parent, async () => {
      if (this.scan.records.has(folder)) return folder;
      const path = this.pathOf({ folder: parent, name });
      await mkdir(path).catch(blockedAt(path));
      this.scan.records.set(folder, new Records(path));
      this.touched.add(parent);
      return folder;
    });
  }

  /** Only a file that was listed is replaced or deleted, and only as it was then. */
  private async checkAsListed(spot: Spot, listed: Entry | undefined): Promise<BigIntStats | undefined> {
    const path = this.pathOf(spot);
    const stats = await lstatIfPresent(path).catch(blockedAt(path));
    if (listed && (!stats || versionOf(stats) !== listed.version))
      throw new StrewnError("CONDITION_FAILED", `${quoteWhole(path)} has changed during the sync; sync again`);
    // An escaped name can only be this key's, although its record is gone.
    if (!listed && stats && !(isEscapedName(spot.name) && stats.isFile())) throw inTheWay(path);
    return stats;
  }

  private async removeIfEmpty(folder: string): Promise<void> {
    for (let at = folder; at !== "" && this.scan.records.has(at); at = at.replace(/[^/]+\/$/, "")) {
      try {
        await rmdir(join(this.root.path, at));
      } catch {
        return;
      }
      this.scan.records.delete(at);
    }
  }
}

async function* hashing(chunks: AsyncIterable<Uint8Array>, record: FileRecord): AsyncGenerator<Uint8Array> {
  const hash = createHash("sha256");
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
  record.sha256 = hash.digest("hex");
}

function inTheWay(path: string): BlockedError {
  return new BlockedError(`${quoteWhole(path)} is in the way; move it, or add --delete if FROM no longer has it`);
}

function blockedAt(path: string): (error: unknown) => never {
  return (error) => {
    if (errorCode(error) === "EEXIST") throw inTheWay(path);
    if (!NAME_ERRORS.includes(errorCode(error) ?? "")) cannot("write", path)(error);
    throw new BlockedError(`nothing can have the name ${quoteWhole(path)} here: ${messageOf(error)}`);
  };
}

/** Windows and some network file systems cannot sync a folder, nor can a user who may not list it. */
async function syncNames(path: string): Promise<void> {
  await syncFolder(path).catch((error: unknown) => {
    if (!["EPERM", "EISDIR", "EINVAL", "ENOTSUP", "EACCES"].includes(errorCode(error) ?? "")) cannot("write", path)(error);
  });
}

// Lists a folder and all below it, as keys. Links are not followed.

import { isUtf8 } from "node:buffer";
import type { BigIntStats } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { inParallel } from "../../base/concurrency.js";
import { hasCode, messageOf, throwIfAborted } from "../../base/errors.js";
import { plural } from "../../base/format.js";
import { compareUtf8, quoteBytes, quoteWhole } from "../../base/text.js";
import { errorCode } from "../../storage/files.js";
import { isTemporaryName } from "../files/output.js";
import { cannot } from "../files/trouble.js";
import { FileReader, fingerprintOf, lstatIfPresent, versionOf } from "./file-reader.js";
import { isEscapedName, Records, RECORDS_FILE, type FileRecord } from "./records.js";
import type { Entry } from "./side.js";

const FILES_AT_ONCE = 16;

export interface Spot {
  /** From the root: empty, or ending in a slash. */
  folder: string;
  name: string;
}

export function originOf(stats: BigIntStats, record: FileRecord | undefined): string {
  return record?.origin ?? `file:${fingerprintOf(stats)}`;
}

export class FolderScan {
  readonly files = new Map<string, Entry & Spot>();
  /** Of each folder that was read. */
  readonly records = new Map<string, Records>();
  readonly emptyFolders = new Set<string>();
  /** Links, devices and sockets, by their keys. */
  readonly special = new Set<string>();
  /** Keys whose files went or changed as they were looked at. */
  readonly unsure = new Set<string>();
  /** Why files or their records are missing here. */
  readonly troubles: string[] = [];
  /** Why whole folders are. */
  readonly unreadFolders: string[] = [];
  /** The paths of files that a killed process left half written. */
  readonly leftovers: string[] = [];

  constructor(
    private readonly root: string,
    private readonly signal: AbortSignal,
  ) {}

  async run(): Promise<void> {
    await this.visit("");
  }

  entries(): Entry[] {
    return [...this.files.values()].sort((a, b) => compareUtf8(a.key, b.key));
  }

  private async visit(folder: string): Promise<void> {
    throwIfAborted(this.signal);
    const { files, folders } = await this.namesIn(folder);
    const records = new Records(join(this.root, folder));
    if (files.delete(RECORDS_FILE)) await records.load(files);
    if (records.damagedLines > 0)
      this.troubles.push(
        `${quoteWhole(records.path)} has ${plural(records.damagedLines, "damaged line")}, so metadata may be lost`,
      );
    this.records.set(folder, records);
    const countBefore = this.files.size;
    await inParallel(files, FILES_AT_ONCE, (name) =>
      this.addFile({ folder, name }, records).catch((error: unknown) => this.noteError(this.troubles, error)),
    );
    for (const name of folders)
      await this.visit(`${folder}${name}/`).catch((error: unknown) => this.noteError(this.unreadFolders, error));
    if (this.files.size === countBefore) this.emptyFolders.add(folder);
  }

  private async namesIn(folder: string): Promise<{ files: Set<string>; folders: string[] }> {
    const path = join(this.root, folder);
    // As text, a name that is not UTF-8 would be that of another file, or of none.
    const entries = await readdir(path, { withFileTypes: true, encoding: "buffer" }).catch((error: unknown) =>
      // The top of a disk has this folder, for root alone.
      errorCode(error) === "EACCES" && /(^|\/)lost\+found\/$/.test(folder) ? [] : cannot("read the folder", path)(error),
    );
    const [files, folders] = [new Set<string>(), [] as string[]];
    for (const entry of entries) {
      const name = String(entry.name);
      if (!isUtf8(entry.name)) {
        const shown = quoteBytes(Buffer.concat([Buffer.from(join(path, "/")), entry.name]));
        this.troubles.push(`left out ${shown}: its name is not UTF-8, as a key must be; rename it`);
      } else if (entry.isDirectory()) folders.push(name);
      else if (!entry.isFile()) this.special.add(folder + name);
      else if (isTemporaryName(name)) this.leftovers.push(join(path, name));
      else files.add(name);
    }
    return { files, folders };
  }

  private async addFile({ folder, name }: Spot, records: Records): Promise<void> {
    throwIfAborted(this.signal);
    const path = join(this.root, folder, name);
    const rest = isEscapedName(name) ? records.of(name)[0]?.key : name;
    if (rest === undefined) throw new Error(`left out ${quoteWhole(path)}: ${RECORDS_FILE} beside it no longer has its key`);
    const key = folder + rest;
    const stats = await lstatIfPresent(path).catch(cannot("read", path));
    if (!stats?.isFile()) return void this.unsure.add(key);
    let record = records.of(name).findLast(({ fingerprint }) => fingerprint === fingerprintOf(stats));
    // A file that cannot be identified counts as changed. Whoever then reads it meets the error again.
    if (!record && records.of(name).length > 0)
      record = await FileReader.using(path, this.signal, (file) => records.identify(name, file)).catch(() => undefined);
    const rival = this.files.get(key);
    if (rival) {
      const paths = [join(this.root, rival.folder, rival.name), path].map(quoteWhole);
      this.troubles.push(`${paths.join(" and ")} both hold the key ${quoteWhole(key)}; delete the one that is outdated`);
    }
    if (rival && isEscapedName(name)) return;
    this.files.set(key, {
      key,
      size: Number(stats.size),
      origin: originOf(stats, record),
      version: versionOf(stats),
      folder,
      name,
    });
  }

  private noteError(list: string[], error: unknown): void {
    if (hasCode(error, "ABORTED", "REFUSED")) throw error;
    list.push(messageOf(error));
  }
}

// What a file cannot hold of an object lies in its folder's `.strewn-sync`, as lines of JSON. docs/sync.md has the format.

import { hash } from "node:crypto";
import { constants, type BigIntStats } from "node:fs";
import { open, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { StrewnError } from "../../base/errors.js";
import { quoteWhole } from "../../base/text.js";
import { isSafeName, isTemporaryName, writeWhole } from "../files/output.js";
import { cannot } from "../files/trouble.js";
import { printable } from "../view/output.js";
import { fingerprintOf, hasSizeAndTimeOf, type FileReader } from "./file-reader.js";

export const RECORDS_FILE = ".strewn-sync";
const FORMAT = 1;
const NAME_BYTES_MAX = 255;
const LINES_PER_WRITE = 1000;
const { O_APPEND, O_CREAT, O_NOFOLLOW, O_RDONLY, O_WRONLY } = constants;

export interface FileRecord {
  name: string;
  /** For an escaped name: the key, from this folder on. */
  key?: string;
  size: number;
  sha256: string;
  origin: string;
  metadata: Record<string, string>;
  attributes?: Record<string, string>;
  /** While the file has this one, it need not be read to know that the record is about it. */
  fingerprint?: string;
}

/** For a key that cannot be a path. */
export function escapedName(key: string): string {
  return `${RECORDS_FILE}-${hash("sha256", key).slice(0, 32)}`;
}

export function isEscapedName(name: string): boolean {
  return /^\.strewn-sync-[0-9a-f]{32}$/.test(name);
}

/** Whether a part of a key can be the name of a file or folder, and is none of ours, whatever the case. */
export function isPlainName(name: string): boolean {
  const folded = name.toLowerCase();
  const isOurs = folded === RECORDS_FILE || isEscapedName(folded) || isTemporaryName(folded);
  return isSafeName(name) && !isOurs && Buffer.byteLength(name) <= NAME_BYTES_MAX;
}

/** The records of one folder. A name may have several, of which the file's bytes choose one. */
export class Records {
  readonly path: string;
  damagedLines = 0;
  /** Whether `save` has anything to do. */
  isStale = false;
  private readonly byName = new Map<string, FileRecord[]>();
  private unwritten: FileRecord[] = [];
  private nextAppend: Promise<void> | undefined;
  private lastAppend: Promise<unknown> = Promise.resolve();

  constructor(folder: string) {
    this.path = join(folder, RECORDS_FILE);
  }

  /** Keeps only the records of these names. */
  async load(names: ReadonlySet<string>): Promise<void> {
    const file = await open(this.path, O_RDONLY | O_NOFOLLOW).catch(cannot("read", this.path));
    try {
      for await (const line of file.readLines({ autoClose: false })) {
        if (line === "") continue;
        const record = this.parse(line);
        if (!record) this.damagedLines++;
        if (!record || !names.has(record.name) || this.byName.has(record.name)) this.isStale = true;
        if (record && names.has(record.name)) this.byName.set(record.name, [...this.of(record.name), record]);
      }
    } finally {
      await file.close();
    }
  }

  /** Oldest first. */
  of(name: string): FileRecord[] {
    return this.byName.get(name) ?? [];
  }

  /** The record that is about a file's present bytes. A copy of the folder has other fingerprints, so its files are read. */
  async identify(name: string, file: FileReader): Promise<FileRecord | undefined> {
    const fingerprint = fingerprintOf(file.stats);
    const known = this.of(name).findLast((record) => record.fingerprint === fingerprint);
    if (known || !this.of(name).some(({ size }) => size === Number(file.stats.size))) return known;
    const sha256 = await file.sha256();
    const record = this.of(name).findLast((candidate) => candidate.sha256 === sha256);
    if (record) this.settle({ ...record, fingerprint });
    return record;
  }

  /** A record of other bytes whose file had this size and time. No edit leaves both alone, but a disk's rot does, also in a copy. */
  ofUnedited(name: string, stats: BigIntStats): FileRecord | undefined {
    return this.of(name).findLast(({ fingerprint }) => fingerprint && hasSizeAndTimeOf(stats, fingerprint));
  }

  /** Resolves once the record is durable. Records that come during one append share the next. */
  append(record: FileRecord): Promise<void> {
    this.isStale = true;
    this.unwritten.push(record);
    this.nextAppend ??= this.lastAppend.then(() => this.appendUnwritten());
    this.lastAppend = this.nextAppend.catch(() => undefined);
    return this.nextAppend;
  }

  /** This is the record of the file that now has its name. The next append takes it along, which spares a killed sync some reading. */
  settle(record: FileRecord): void {
    this.isStale = true;
    this.unwritten.push(record);
    this.byName.set(record.name, [record]);
  }

  forget(name: string): void {
    this.isStale = this.byName.delete(name) || this.isStale;
  }

  /** Writes the file anew, without what is outdated. No append may be under way, and the files' names must be durable. */
  async save(): Promise<void> {
    const records = [...this.byName.values()].flat();
    function* slices(): Generator<string> {
      for (let at = 0; at < records.length; at += LINES_PER_WRITE) yield linesOf(records.slice(at, at + LINES_PER_WRITE));
    }
    if (records.length === 0) await rm(this.path, { force: true });
    else await writeWhole({ kind: "file", path: this.path }, (file) => writeFile(file, slices()));
    [this.isStale, this.unwritten] = [false, []];
  }

  private async appendUnwritten(): Promise<void> {
    const records = this.unwritten;
    [this.unwritten, this.nextAppend] = [[], undefined];
    const file = await open(this.path, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW);
    try {
      // A crash may have cut the last line short.
      await file.writeFile(`\n${linesOf(records)}`);
      await file.datasync();
    } finally {
      await file.close();
    }
  }

  private parse(line: string): FileRecord | undefined {
    let parsed: FileRecord & { format: number };
    try {
      parsed = { ...JSON.parse(line) };
    } catch {
      return undefined;
    }
    const { format, ...record } = parsed;
    if (format > FORMAT) throw new StrewnError("REFUSED", `${quoteWhole(this.path)} is from a newer Strewn; upgrade to sync it`);
    return format === FORMAT && isWellFormed(record) ? record : undefined;
  }
}

function isWellFormed({ name, key, size, sha256, origin, metadata, attributes = {} }: FileRecord): boolean {
  const isText = (value: unknown): boolean => typeof value === "string";
  const isTable = (value: unknown): boolean => typeof value === "object" && value !== null && Object.values(value).every(isText);
  if (![name, sha256, origin].every(isText) || ![metadata, attributes].every(isTable) || !Number.isSafeInteger(size))
    return false;
  return key === undefined ? !isEscapedName(name) : isText(key) && name === escapedName(key);
}

/** Some readers take U+2028 for the end of a line, so it is escaped too. */
function linesOf(records: FileRecord[]): string {
  return records.map((record) => `${printable(JSON.stringify({ format: FORMAT, ...record }))}\n`).join("");
}

import { createHash } from "node:crypto";
import { join } from "node:path";
import { invalid, StrewnError } from "../../base/errors.js";
import { quoteWhole } from "../../base/text.js";
import { note } from "../view/output.js";
import { FileReader, lstatIfPresent } from "./file-reader.js";
import type { FolderRoot } from "./folder-root.js";
import { FolderScan, originOf, type Spot } from "./folder-scan.js";
import { isPlainName, type FileRecord, type Records } from "./records.js";
import { GoneError, type Content, type Entry, type Source } from "./side.js";

/** A folder to copy from. Nothing is written to it. */
export class FolderSource implements Source {
  readonly label: string;
  readonly troubles: string[];
  readonly emptyFolders: ReadonlySet<string>;

  private constructor(
    private readonly root: FolderRoot,
    private readonly scan: FolderScan,
    private readonly signal: AbortSignal,
  ) {
    this.label = root.path;
    this.troubles = [...scan.unreadFolders, ...scan.troubles];
    this.emptyFolders = scan.emptyFolders;
  }

  static async open(root: FolderRoot, signal: AbortSignal): Promise<FolderSource> {
    const scan = new FolderScan(root.path, signal);
    await scan.run();
    await root.verify();
    return new FolderSource(root, scan, signal);
  }

  /** The paths of links, devices and sockets. */
  special(): string[] {
    return [...this.scan.special].map((key) => join(this.root.path, key));
  }

  list(): Entry[] {
    return this.scan.entries();
  }

  async read(key: string, use: (content: Content) => Promise<void>): Promise<void> {
    const { folder, name, records } = this.spotOf(key);
    await FileReader.using(join(this.root.path, folder, name), this.signal, async (file) => {
      const { stats } = file;
      const record = (await records.identify(name, file)) ?? records.ofUnedited(name, stats);
      if (!record && records.damagedLines > 0)
        throw invalid(
          `its metadata may be on a damaged line of ${quoteWhole(records.path)}; delete that line to copy it without`,
        );
      await use({
        size: Number(stats.size),
        origin: originOf(stats, record),
        modifiedAtMs: Number(stats.mtimeMs),
        mode: Number(stats.mode),
        metadata: record?.metadata ?? {},
        attributes: record?.attributes,
        chunks: record ? verified(file, record) : file.chunks(),
      });
      if (!record && records.of(name).some(({ attributes }) => attributes))
        note(`strewn: ${quoteWhole(file.path)} is no longer what sync wrote, and was copied without the object's metadata`);
    }).catch(async (error: unknown) => {
      if (error instanceof GoneError) await this.root.verify();
      throw error;
    });
  }

  async lacks(key: string): Promise<boolean> {
    const names = key.split("/");
    // What lies behind a link is not known.
    const paths = names.map((_name, at) => names.slice(0, at + 1).join("/"));
    if (this.scan.unsure.has(key) || paths.some((path) => this.scan.special.has(path))) return false;
    const stats = names.every(isPlainName) ? await lstatIfPresent(join(this.root.path, key)) : undefined;
    await this.root.verify();
    return !stats || stats.isDirectory();
  }

  isObject(key: string): boolean {
    const { name, records } = this.spotOf(key);
    return records.of(name).some(({ attributes }) => attributes);
  }

  private spotOf(key: string): Spot & { records: Records } {
    const { folder, name } = this.scan.files.get(key) as Spot;
    return { folder, name, records: this.scan.records.get(folder) as Records };
  }
}

/** A disk can spoil a file's bytes and leave its times alone. They must not come back under the object's ETag. */
async function* verified(file: FileReader, { sha256 }: FileRecord): AsyncGenerator<Uint8Array> {
  const hash = createHash("sha256");
  for await (const chunk of file.chunks()) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest("hex") === sha256) return;
  throw new StrewnError(
    "DATA_LOST",
    `${quoteWhole(file.path)} is damaged: its checksum has changed; take it from another backup`,
  );
}

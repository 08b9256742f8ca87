import { closeSync, constants, openSync, read } from "node:fs";
import { mkdir, open, readdir, rm, stat, type FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { errorCode, syncFolder } from "./files.js";
import { hex } from "./keys.js";

const readAt = promisify(read);
const OPEN_FILES_MAX = 128;
const WRITE_BYTES_MAX = 8 << 20;
const WRITE_PAGES_MAX = 256;

export interface Segment {
  number: number;
  size: number;
  /** The bytes that some record names. */
  liveBytes: number;
  /** Reads, and pages that are written but not yet in a record. */
  users: number;
  /** Open for reading. */
  fd?: number;
}

interface Append {
  bytes: Uint8Array;
  resolve(at: { segment: Segment; offset: number }): void;
  reject(error: unknown): void;
}

/** Append-only files of large pages. A file is never appended to after a restart or an error, so a torn end is harmless. */
export class Segments {
  readonly all = new Map<number, Segment>();
  private active: { segment: Segment; file: FileHandle } | undefined;
  private readonly queue: Append[] = [];
  private writing: Promise<void> | undefined;
  private writingSince = 0;
  private readonly opened = new Set<Segment>();
  private last = 0;

  private constructor(
    private readonly path: string,
    private readonly segmentBytes: number,
  ) {}

  static async open(path: string, segmentBytes: number): Promise<Segments> {
    const segments = new Segments(path, segmentBytes);
    await mkdir(path, { recursive: true });
    const names = (await readdir(path)).filter((name) => /^[0-9a-f]{8}\.seg$/.test(name));
    for (const [at, { size }] of (await Promise.all(names.map((name) => stat(join(path, name))))).entries()) {
      const number = parseInt(names[at], 16);
      segments.all.set(number, { number, size, liveBytes: 0, users: 0 });
      segments.last = Math.max(segments.last, number);
    }
    return segments;
  }

  /** Resolves when the bytes are durable. The caller then counts as one of the segment's users. */
  append(bytes: Uint8Array): Promise<{ segment: Segment; offset: number }> {
    return new Promise((resolve, reject) => {
      this.queue.push({ bytes, resolve, reject });
      this.writing ??= this.writeQueue();
    });
  }

  /** Undefined if the file or the bytes are not there. */
  async read(number: number, offset: number, length: number): Promise<Buffer | undefined> {
    const segment = this.all.get(number);
    if (!segment) return undefined;
    segment.users++;
    try {
      const bytes = Buffer.allocUnsafe(length);
      const { bytesRead } = await readAt(this.fdOf(segment), bytes, 0, length, offset);
      return bytesRead === length ? bytes : undefined;
    } catch (error) {
      if (errorCode(error) === "ENOENT" || errorCode(error) === "EIO") return undefined;
      throw error;
    } finally {
      segment.users--;
    }
  }

  /** Whether the segment will get no more pages. The one being filled is ended if no write is under way. */
  async tryToSeal(segment: Segment): Promise<boolean> {
    if (this.active?.segment !== segment) return true;
    if (this.writing) return false;
    await this.endActive();
    return true;
  }

  async remove(segment: Segment): Promise<void> {
    this.all.delete(segment.number);
    this.closeForReading(segment);
    await rm(this.pathOf(segment.number), { force: true });
  }

  stalledMs(): number {
    return this.writing ? performance.now() - this.writingSince : 0;
  }

  async close(): Promise<void> {
    await this.writing;
    await this.endActive();
    for (const segment of this.opened) this.closeForReading(segment);
    this.all.clear();
  }

  /** Pages that arrive while one write is under way share the next, and its sync. */
  private async writeQueue(): Promise<void> {
    this.writingSince = performance.now();
    await new Promise(setImmediate);
    while (this.queue.length > 0) {
      this.writingSince = performance.now();
      let bytes = 0;
      const over = this.queue.findIndex(
        (append, at) => at > 0 && ((bytes += append.bytes.length) > WRITE_BYTES_MAX || at === WRITE_PAGES_MAX),
      );
      const appends = this.queue.splice(0, over < 0 ? this.queue.length : over);
      await this.write(appends).catch(async (error: unknown) => {
        for (const append of appends) append.reject(error);
        await this.endActive();
      });
    }
    this.writing = undefined;
  }

  private async write(appends: Append[]): Promise<void> {
    if (this.active && this.active.segment.size >= this.segmentBytes) await this.endActive();
    const { segment, file } = (this.active ??= await this.create());
    let offset = segment.size;
    const length = appends.reduce((sum, { bytes }) => sum + bytes.length, 0);
    segment.size += length;
    const { bytesWritten } = await file.writev(
      appends.map(({ bytes }) => bytes),
      offset,
    );
    if (bytesWritten < length) throw Object.assign(new Error("a segment was written in part"), { code: "ENOSPC" });
    for (const { bytes, resolve } of appends) {
      segment.users++;
      resolve({ segment, offset });
      offset += bytes.length;
    }
  }

  private async create(): Promise<{ segment: Segment; file: FileHandle }> {
    const segment = { number: ++this.last, size: 0, liveBytes: 0, users: 0 };
    // O_DSYNC makes each write its own fdatasync.
    const file = await open(
      this.pathOf(segment.number),
      constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL | constants.O_DSYNC,
    );
    await syncFolder(this.path).catch((error: unknown) => file.close().then(() => Promise.reject(error)));
    this.all.set(segment.number, segment);
    return { segment, file };
  }

  private async endActive(): Promise<void> {
    const file = this.active?.file;
    this.active = undefined;
    await file?.close().catch(() => undefined);
  }

  private fdOf(segment: Segment): number {
    if (segment.fd !== undefined) return segment.fd;
    for (const other of this.opened) {
      if (this.opened.size < OPEN_FILES_MAX) break;
      if (other.users === 0) this.closeForReading(other);
    }
    segment.fd = openSync(this.pathOf(segment.number), "r");
    this.opened.add(segment);
    return segment.fd;
  }

  private closeForReading(segment: Segment): void {
    if (segment.fd !== undefined) closeSync(segment.fd);
    segment.fd = undefined;
    this.opened.delete(segment);
  }

  private pathOf(number: number): string {
    return join(this.path, `${hex(number, 8)}.seg`);
  }
}

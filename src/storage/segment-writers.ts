// The two ways in which pages are appended to segments. Each has a file of its own.

import { constants } from "node:fs";
import { invariant } from "../base/invariant.js";
import { ALIGN_BYTES, openDirect, writeDirect } from "./direct-io.js";
import { closeFile, openFile, partialWrite, syncData, syncFolder, writeAt } from "./files.js";
import type { LoggedPages } from "./journal.js";
import type { Segment, SegmentFolder } from "./segment.js";

const WRITE_BYTES_MAX = 4 << 20;
const GATHERED_BYTES_MAX = 256 << 10;
const { O_CREAT, O_DSYNC, O_EXCL, O_WRONLY } = constants;

export interface Appended {
  segment: Segment;
  offset: number;
}

interface Append {
  bytes: Uint8Array;
  resolve(at: Appended): void;
  reject(error: unknown): void;
}

/** Writes large pages straight to the disk. Those that arrive while one write is under way share the next, and its sync. */
export class LargePageWriter {
  /** `tail` is the file's last, partly filled block, with which the next write starts. */
  active: { segment: Segment; fd: number; tail: Uint8Array } | undefined;
  writing: Promise<void> | undefined;
  private writingSince = 0;
  /** No file is begun until the last is closed, so that closings which hang cannot take ever more threads. */
  private closing: Promise<void> | undefined;
  private readonly queue: Append[] = [];

  constructor(private readonly segments: SegmentFolder) {}

  /** Resolves when the bytes, at least `ALIGN_BYTES`, are durable. The caller then counts as one of the segment's users. */
  append(bytes: Uint8Array): Promise<Appended> {
    invariant(bytes.length >= ALIGN_BYTES, "a large page fills at least one block of its file");
    return new Promise((resolve, reject) => {
      this.queue.push({ bytes, resolve, reject });
      this.writing ??= this.writeQueue();
    });
  }

  stalledMs(): number {
    return this.writing ? performance.now() - this.writingSince : 0;
  }

  async end(): Promise<void> {
    const { active } = this;
    this.active = undefined;
    // Each write was synced, so an error here loses nothing.
    if (active) this.closing = closeFile(active.fd).catch(() => undefined);
    await this.closing;
  }

  private async writeQueue(): Promise<void> {
    this.writingSince = performance.now();
    await new Promise(setImmediate);
    while (this.queue.length > 0) {
      this.writingSince = performance.now();
      let bytes = 0;
      const over = this.queue.findIndex((append, at) => (bytes += append.bytes.length) > WRITE_BYTES_MAX && at > 0);
      const appends = this.queue.splice(0, over < 0 ? this.queue.length : over);
      await this.write(appends).catch((error: unknown) => {
        for (const append of appends) append.reject(error);
        return this.end();
      });
    }
    this.writing = undefined;
  }

  private async write(appends: Append[]): Promise<void> {
    if (!this.active || this.segments.isFull(this.active.segment)) await this.end();
    if (!this.active) {
      const number = this.segments.nextNumber();
      // O_DSYNC makes each write its own fdatasync.
      const fd = await openDirect(this.segments.pathOf(number), O_WRONLY | O_CREAT | O_EXCL | O_DSYNC);
      this.active = { segment: this.segments.note(number), fd, tail: new Uint8Array(0) };
      await syncFolder(this.segments.path);
    }
    const { active } = this;
    const { segment, fd, tail } = active;
    const pages = appends.map(({ bytes }) => bytes);
    let offset = segment.size;
    for (const { length } of pages) segment.size += length;
    await writeDirect(fd, [tail, ...pages], offset - tail.length);
    const last = pages[pages.length - 1];
    active.tail = Buffer.from(last.subarray(last.length - (segment.size % ALIGN_BYTES)));
    for (const { bytes, resolve } of appends) {
      segment.users++;
      resolve({ segment, offset });
      offset += bytes.length;
    }
  }
}

/** A segment of small pages that is open for writing. */
class SmallPageFile {
  /** Written to since its last sync began. */
  isDirty = false;
  /** The segment's last bytes, which are not in the file yet. */
  readonly gathered = Buffer.allocUnsafeSlow(GATHERED_BYTES_MAX);
  gatheredBytes = 0;
  private flushing: Promise<unknown> = Promise.resolve();

  constructor(
    readonly segment: Segment,
    readonly fd: number,
  ) {}

  /** Writes at least what has been gathered so far. More may be gathered meanwhile, and a failure loses nothing. */
  flush(): Promise<void> {
    const flushed = this.flushing.then(async () => {
      const { gathered, gatheredBytes: count } = this;
      if (count === 0) return;
      await this.write(gathered.subarray(0, count), this.segment.size - count);
      gathered.copyWithin(0, count, this.gatheredBytes);
      this.gatheredBytes -= count;
    });
    this.flushing = flushed.catch(() => undefined);
    return flushed;
  }

  async write(bytes: Uint8Array, offset: number): Promise<void> {
    if ((await writeAt(this.fd, bytes, offset)) < bytes.length) throw partialWrite();
    this.isDirty = true;
  }

  async sync(): Promise<void> {
    await this.flush();
    if (!this.isDirty) return;
    this.isDirty = false;
    await syncData(this.fd);
  }

  async close(): Promise<void> {
    await this.flushing;
    await closeFile(this.fd);
  }
}

/** Gathers small pages, and writes them to the system's cache. The commit log keeps them safe until `sync`. */
export class SmallPageWriter implements LoggedPages {
  /** Pages that were acknowledged may be in the commit log alone, so the store must be opened again. */
  onFailure: (error: unknown) => void = () => undefined;
  active: SmallPageFile | undefined;
  makingRoom: Promise<void> | undefined;
  /** The active file, and those that have ended but may lack their last pages. */
  private readonly files = new Map<Segment, SmallPageFile>();
  /** Syncs and closings, in order. Once one has failed, all later ones do. */
  private syncing: Promise<void> = Promise.resolve();
  private hasNewFile = false;

  constructor(private readonly segments: SegmentFolder) {}

  hasRoomFor(length: number): boolean {
    const { active } = this;
    return active !== undefined && !this.segments.isFull(active.segment) && active.gatheredBytes + length <= GATHERED_BYTES_MAX;
  }

  /** Others may take the room first, so ask `hasRoomFor` again. */
  makeRoom(): Promise<void> {
    if (this.active && this.segments.isFull(this.active.segment)) this.end();
    const make = (): Promise<unknown> => this.active?.flush() ?? this.open(this.segments.nextNumber(), O_EXCL);
    return (this.makingRoom ??= make()
      .then(() => undefined)
      .finally(() => (this.makingRoom = undefined)));
  }

  append(bytes: Uint8Array): Appended {
    const { active } = this;
    invariant(active && this.hasRoomFor(bytes.length), "a small page is appended only where there is room");
    const { segment } = active;
    active.gathered.set(bytes, active.gatheredBytes);
    active.gatheredBytes += bytes.length;
    segment.size += bytes.length;
    return { segment, offset: segment.size - bytes.length };
  }

  /** A copy of the bytes, if they are not in the file yet. */
  recent(segment: Segment, offset: number, length: number): Buffer | undefined {
    const file = this.files.get(segment);
    const at = offset - (segment.size - (file?.gatheredBytes ?? 0));
    return file && at >= 0 ? Buffer.from(file.gathered.subarray(at, at + length)) : undefined;
  }

  /** Writes a page from the commit log to its place again, after a crash. Call `end` after the last, before any `append`. */
  async redo(number: number, offset: number, bytes: Uint8Array): Promise<void> {
    if (this.active?.segment.number !== number) this.end();
    const file = this.active ?? (await this.open(number, 0));
    await file.write(bytes, offset);
    file.segment.size = Math.max(file.segment.size, offset + bytes.length);
  }

  sync(): Promise<void> {
    const { active, hasNewFile } = this;
    this.hasNewFile = false;
    if (active) this.later(this.syncing.then(() => active.sync()));
    if (hasNewFile) this.later(this.syncing.then(() => syncFolder(this.segments.path)));
    return this.syncing;
  }

  end(): void {
    const { active } = this;
    if (!active) return;
    const forget = (): void => void (this.files.get(active.segment) === active && this.files.delete(active.segment));
    const synced = this.sync().then(forget);
    this.later(synced.finally(() => active.close()));
    this.active = undefined;
  }

  private async open(number: number, flags: number): Promise<SmallPageFile> {
    const fd = await openFile(this.segments.pathOf(number), O_WRONLY | O_CREAT | flags);
    const file = (this.active = new SmallPageFile(this.segments.note(number), fd));
    this.files.set(file.segment, file);
    this.hasNewFile = true;
    return file;
  }

  private later(step: Promise<void>): void {
    (this.syncing = step).catch((error: unknown) => this.onFailure(error));
  }
}

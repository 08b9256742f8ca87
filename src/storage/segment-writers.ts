// The two ways in which pages are appended to segments. Each has a file of its own.

import { closeSync, constants, fdatasync, openSync, writeSync } from "node:fs";
import { promisify } from "node:util";
import { invariant } from "../base/invariant.js";
import { ALIGN_BYTES, openDirect, writeDirect } from "./direct-io.js";
import { partialWrite, syncFolder } from "./files.js";
import type { LoggedPages } from "./journal.js";
import type { Segment, SegmentFolder } from "./segment.js";

const WRITE_BYTES_MAX = 4 << 20;
const GATHERED_BYTES_MAX = 256 << 10;
const syncData = promisify(fdatasync);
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

  end(): void {
    const { active } = this;
    this.active = undefined;
    if (active) closeSync(active.fd);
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
        this.end();
      });
    }
    this.writing = undefined;
  }

  private async write(appends: Append[]): Promise<void> {
    if (this.active && this.segments.isFull(this.active.segment)) this.end();
    if (!this.active) {
      // O_DSYNC makes each write its own fdatasync.
      const made = this.segments.create((path) => openDirect(path, O_WRONLY | O_CREAT | O_EXCL | O_DSYNC));
      this.active = { ...made, tail: new Uint8Array(0) };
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

/** Gathers small pages, and writes them to the system's cache. The commit log keeps them safe until `sync`. */
export class SmallPageWriter implements LoggedPages {
  /** Pages that were acknowledged may be in the commit log alone, so the store must be opened again. */
  onFailure: (error: unknown) => void = () => undefined;
  active: { segment: Segment; fd: number } | undefined;
  /** The active segment's last bytes, which are not in its file yet. */
  private readonly gathered = Buffer.allocUnsafeSlow(GATHERED_BYTES_MAX);
  private gatheredBytes = 0;
  /** Syncs and closings, in order. Once a write or a sync has failed, all later ones do. */
  private syncing: Promise<void> = Promise.resolve();
  private isDirty = false;
  private hasNewFile = false;

  constructor(private readonly segments: SegmentFolder) {}

  append(bytes: Uint8Array): Appended {
    if (this.active && this.segments.isFull(this.active.segment)) this.end();
    this.hasNewFile ||= !this.active;
    const { segment } = (this.active ??= this.segments.create((path) => openSync(path, O_WRONLY | O_CREAT | O_EXCL)));
    if (this.gatheredBytes + bytes.length > GATHERED_BYTES_MAX) this.flush();
    this.gathered.set(bytes, this.gatheredBytes);
    this.gatheredBytes += bytes.length;
    segment.size += bytes.length;
    return { segment, offset: segment.size - bytes.length };
  }

  /** A copy of the bytes, if they are not in the file yet. */
  recent(segment: Segment, offset: number, length: number): Buffer | undefined {
    const at = offset - (segment.size - this.gatheredBytes);
    return segment === this.active?.segment && at >= 0 ? Buffer.from(this.gathered.subarray(at, at + length)) : undefined;
  }

  /** Writes a page from the commit log to its place again, after a crash. Call `end` after the last, before any `append`. */
  redo(number: number, offset: number, bytes: Uint8Array): void {
    if (this.active?.segment.number !== number) this.end();
    this.hasNewFile = true;
    const { segment, fd } = (this.active ??= this.segments.create((path) => openSync(path, O_WRONLY | O_CREAT), number));
    this.write(fd, bytes, offset);
    segment.size = Math.max(segment.size, offset + bytes.length);
  }

  sync(): Promise<void> {
    try {
      this.flush();
    } catch (error) {
      // At once, or a read would take the pages that are missing from the file for damaged.
      this.onFailure(error);
      this.later(this.syncing.then(() => Promise.reject(error)));
    }
    const { active, isDirty, hasNewFile } = this;
    this.isDirty = this.hasNewFile = false;
    if (active && isDirty) this.later(this.syncing.then(() => syncData(active.fd)));
    if (hasNewFile) this.later(this.syncing.then(() => syncFolder(this.segments.path)));
    return this.syncing;
  }

  end(): void {
    const { active } = this;
    if (active) this.later(this.sync().finally(() => closeSync(active.fd)));
    this.active = undefined;
    this.gatheredBytes = 0;
  }

  private flush(): void {
    const { active, gatheredBytes } = this;
    if (active && gatheredBytes > 0)
      this.write(active.fd, this.gathered.subarray(0, gatheredBytes), active.segment.size - gatheredBytes);
    this.gatheredBytes = 0;
  }

  private later(step: Promise<void>): void {
    (this.syncing = step).catch((error: unknown) => this.onFailure(error));
  }

  private write(fd: number, bytes: Uint8Array, offset: number): void {
    this.isDirty = true;
    if (writeSync(fd, bytes, 0, bytes.length, offset) < bytes.length) throw partialWrite();
  }
}

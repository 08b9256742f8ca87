import { constants } from "node:fs";
import { mkdir, readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { inParallel } from "../base/concurrency.js";
import { invariant } from "../base/invariant.js";
import { openDirect, readDirect } from "./direct-io.js";
import { closeFile, errorCode, openFile, readAt } from "./files.js";
import { hex } from "./keys.js";
import type { ReadQueue } from "./read-queue.js";
import { LargePageWriter, SmallPageWriter } from "./segment-writers.js";
import type { Segment, SegmentFolder } from "./segment.js";

/** Up to this a page is written twice, to save a sync of its own. */
export const SMALL_PAGE_BYTES_MAX = 32 << 10;
const OPEN_FILES_MAX = 128;
/** At the start, when the disk's threads have no reads to do. */
const STATS_AT_ONCE = 24;

/** Append-only files of pages, each of small or of large ones. None is appended to after a restart, so a torn end is harmless. */
export class Segments implements SegmentFolder {
  readonly all = new Map<number, Segment>();
  readonly large = new LargePageWriter(this);
  readonly small = new SmallPageWriter(this);
  private readonly opened = new Set<Segment>();
  private last = 0;

  private constructor(
    readonly path: string,
    private readonly segmentBytes: number,
    private readonly reads: ReadQueue,
  ) {}

  static async open(path: string, segmentBytes: number, reads: ReadQueue): Promise<Segments> {
    const segments = new Segments(path, segmentBytes, reads);
    await mkdir(path, { recursive: true });
    const names = (await readdir(path)).filter((name) => /^[0-9a-f]{8}\.seg$/.test(name));
    await inParallel(names, STATS_AT_ONCE, async (name) => {
      const segment = segments.note(parseInt(name, 16));
      segment.size = (await stat(join(path, name))).size;
    });
    return segments;
  }

  nextNumber(): number {
    return ++this.last;
  }

  isFull({ size }: Segment): boolean {
    return size >= this.segmentBytes;
  }

  /** A part of a page of `pageBytes`. Undefined if the file or the bytes are not there. */
  async read(number: number, offset: number, length: number, pageBytes: number): Promise<Buffer | undefined> {
    const segment = this.all.get(number);
    if (!segment) return undefined;
    segment.users++;
    try {
      if (pageBytes > SMALL_PAGE_BYTES_MAX)
        return await this.reads.run(async () => readDirect(segment.fd ?? (await this.fdOf(segment, openDirect)), offset, length));
      return (
        this.small.recent(segment, offset, length) ??
        (await this.reads.run(async () => readAt(segment.fd ?? (await this.fdOf(segment, openFile)), offset, length)))
      );
    } catch (error) {
      if (errorCode(error) === "ENOENT" || errorCode(error) === "EIO") return undefined;
      throw error;
    } finally {
      segment.users--;
    }
  }

  /** Whether the segment will get no more pages. One that is being filled is ended if no write is under way. */
  tryToSeal(segment: Segment): boolean {
    if (this.small.active?.segment === segment) this.small.end();
    if (this.large.active?.segment !== segment) return true;
    if (this.large.writing) return false;
    void this.large.end();
    return true;
  }

  async remove(segment: Segment): Promise<void> {
    invariant(segment.liveBytes === 0 && segment.users === 0, "a segment is removed only when it is neither live nor in use");
    invariant(
      segment !== this.small.active?.segment && segment !== this.large.active?.segment,
      "a segment is sealed before it is removed",
    );
    this.all.delete(segment.number);
    await this.closeForReading(segment);
    await rm(this.pathOf(segment.number), { force: true });
  }

  async close(): Promise<void> {
    await this.large.writing;
    await this.large.end();
    await this.small.makingRoom?.catch(() => undefined);
    this.small.end();
    await this.small.sync().catch(() => undefined);
    this.all.clear();
    await this.reads.drain();
    for (const segment of this.opened) await this.closeForReading(segment);
  }

  note(number: number): Segment {
    const segment = this.all.get(number) ?? { number, size: 0, liveBytes: 0, users: 0 };
    this.all.set(number, segment);
    this.last = Math.max(this.last, number);
    return segment;
  }

  private async fdOf(segment: Segment, open: (path: string, flags: number) => Promise<number>): Promise<number> {
    const fd = await open(this.pathOf(segment.number), constants.O_RDONLY);
    if (segment.fd === undefined) return this.keepOpen(segment, fd);
    await closeFile(fd);
    return segment.fd;
  }

  /** Other files are closed in this read's turn, so that closings which hang cannot take ever more threads. */
  private async keepOpen(segment: Segment, fd: number): Promise<number> {
    this.opened.add(segment);
    segment.fd = fd;
    for (const other of this.opened) {
      if (this.opened.size <= OPEN_FILES_MAX) break;
      if (other.users === 0) await this.closeForReading(other);
    }
    return fd;
  }

  private async closeForReading(segment: Segment): Promise<void> {
    const { fd } = segment;
    segment.fd = undefined;
    this.opened.delete(segment);
    // The descriptor is gone even after an error, and nothing was written to it.
    if (fd !== undefined) await closeFile(fd).catch(() => undefined);
  }

  pathOf(number: number): string {
    return join(this.path, `${hex(number, 8)}.seg`);
  }
}

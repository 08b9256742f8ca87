// Reads a file that may be written to meanwhile.

import { createHash } from "node:crypto";
import { constants, type BigIntStats } from "node:fs";
import { lstat, open, type FileHandle } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import { throwIfAborted } from "../../base/errors.js";
import { quoteWhole } from "../../base/text.js";
import { errorCode } from "../../storage/files.js";
import { cannot } from "../files/trouble.js";
import { ChangedError, GoneError } from "./side.js";

const CHUNK_BYTES = 1 << 20;
/** How long a file's times may stand still: on FAT and others that count in seconds, and on the rest. */
const TICK_MS = { coarse: 2100, fine: 30 };

/** Changes with any ordinary write. */
export function versionOf({ ino, size, mtimeNs }: BigIntStats): string {
  return `${ino}:${size}:${mtimeNs}`;
}

/** Also changes with a write whose time was set back, and with a new link, name or mode. */
export function fingerprintOf(stats: BigIntStats): string {
  return `${versionOf(stats)}:${stats.ctimeNs}`;
}

export function hasSizeAndTimeOf({ size, mtimeNs }: BigIntStats, fingerprint: string): boolean {
  return fingerprint.split(":").slice(1, 3).join() === `${size},${mtimeNs}`;
}

export function lstatIfPresent(path: string): Promise<BigIntStats | undefined> {
  return lstat(path, { bigint: true }).catch((error: unknown) => (isAbsence(error) ? undefined : Promise.reject(error)));
}

function isAbsence(error: unknown): boolean {
  return errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR";
}

export class FileReader {
  private constructor(
    readonly path: string,
    readonly stats: BigIntStats,
    private readonly handle: FileHandle,
    private readonly signal: AbortSignal,
  ) {}

  static async using<T>(path: string, signal: AbortSignal, task: (file: FileReader) => Promise<T>): Promise<T> {
    // A link or a pipe may have taken the place of the file that was listed.
    const handle = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK).catch((error: unknown) =>
      isAbsence(error) ? Promise.reject(new GoneError()) : cannot("read", path)(error),
    );
    try {
      const stats = await handle.stat({ bigint: true });
      if (!stats.isFile()) throw new GoneError();
      await outwaitTick(stats);
      return await task(new FileReader(path, stats, handle, signal));
    } finally {
      await handle.close();
    }
  }

  /** Throws `ChangedError` before its end unless these are the bytes that `stats` stands for. */
  async *chunks(): AsyncGenerator<Uint8Array> {
    const size = Number(this.stats.size);
    let at = 0;
    while (at < size) {
      throwIfAborted(this.signal);
      const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size - at));
      const { bytesRead } = await this.handle.read(chunk, 0, chunk.length, at).catch(cannot("read", this.path));
      if (bytesRead === 0) break;
      at += bytesRead;
      yield chunk.subarray(0, bytesRead);
    }
    if (at < size || fingerprintOf(await this.handle.stat({ bigint: true })) !== fingerprintOf(this.stats))
      throw new ChangedError(`${quoteWhole(this.path)} changed while it was read; sync again when it rests`);
  }

  async sha256(): Promise<string> {
    const hash = createHash("sha256");
    for await (const chunk of this.chunks()) hash.update(chunk);
    return hash.digest("hex");
  }
}

/** A second write within one tick of the file system's clock leaves the times as they are. It must come before our read. */
async function outwaitTick({ mtimeNs, ctimeNs }: BigIntStats): Promise<void> {
  // Windows and FAT have no true time of change, so both times count.
  const isCoarse = (ns: bigint): boolean => ns % 1_000_000_000n === 0n;
  const waits = [mtimeNs, ctimeNs].map((ns) => {
    const tickMs = isCoarse(ns) ? TICK_MS.coarse : TICK_MS.fine;
    const ageMs = Date.now() - Number(ns / 1_000_000n);
    return Math.abs(ageMs) < tickMs ? tickMs - ageMs : 0;
  });
  if (waits.some((ms) => ms > 0)) await delay(Math.max(...waits));
}

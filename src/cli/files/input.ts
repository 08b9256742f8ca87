import { open, readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { inParallel } from "../../base/concurrency.js";
import { invalid, messageOf } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { cannot } from "./trouble.js";

const CHUNK_BYTES_MIN = 64 << 10;
const CHUNK_BYTES_MAX = 1 << 20;
const STATS_AT_ONCE = 16;

export interface Input {
  stream: Readable;
  /** Unknown for pipes and devices. */
  size?: number;
}

export interface FoundFile {
  path: string;
  key: string;
  size: number;
}

export interface Found {
  files: FoundFile[];
  /** Links, devices and sockets. */
  special: string[];
  /** What could not be read, and why. */
  troubles: string[];
}

/** Opens a file, or standard input for `-`, for the length of the task. */
export async function withInput<T>(path: string, task: (input: Input) => Promise<T>): Promise<T> {
  const input: Input = path === "-" ? { stream: process.stdin } : await openFile(path);
  try {
    return await task(input);
  } finally {
    input.stream.destroy();
  }
}

async function openFile(path: string): Promise<Input> {
  const handle = await open(path).catch(cannot("read", path));
  const stats = await handle.stat();
  if (stats.isDirectory()) {
    await handle.close();
    throw invalid(`${quote(path)} is a folder; "strewn put -r" stores folders`);
  }
  const size = stats.isFile() ? stats.size : undefined;
  const highWaterMark = Math.min(CHUNK_BYTES_MAX, Math.max(CHUNK_BYTES_MIN, size ?? Infinity));
  return { stream: handle.createReadStream({ highWaterMark }), size };
}

/** The files below a folder, each keyed by `prefix` and its path from there. Links inside are not followed. */
export async function findFiles(folder: string, prefix: string): Promise<Found> {
  const found: Found = { files: [], special: [], troubles: [] };
  const visit = async (dir: string, keyStart: string): Promise<void> => {
    const entries = await readdir(dir, { withFileTypes: true }).catch(cannot("read the folder", dir));
    const noteTrouble = (error: unknown): void => void found.troubles.push(messageOf(error));
    const plain = entries.filter((entry) => !entry.isDirectory());
    await inParallel(plain, STATS_AT_ONCE, async (entry) => {
      const [path, key] = [join(dir, entry.name), keyStart + entry.name];
      if (!entry.isFile()) return found.special.push(path);
      return sizeOf(path).then((size) => found.files.push({ path, key, size }), noteTrouble);
    });
    for (const { name } of entries.filter((entry) => entry.isDirectory())) {
      await visit(join(dir, name), `${keyStart}${name}/`).catch(noteTrouble);
    }
  };
  await visit(folder, prefix);
  return found;
}

async function sizeOf(path: string): Promise<number> {
  const { size } = await stat(path).catch((error: unknown) => {
    if (path.includes("\ufffd")) throw invalid(`the name of ${quote(path)} is not UTF-8, as a key must be; rename it`);
    return cannot("read", path)(error);
  });
  return size;
}

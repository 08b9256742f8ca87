import { isUtf8 } from "node:buffer";
import { open, readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { inParallel } from "../../base/concurrency.js";
import { invalid, messageOf } from "../../base/errors.js";
import { quote, quoteBytes } from "../../base/text.js";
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
    // As text, a name that is not UTF-8 would be that of another file, or of none.
    const listed = await readdir(dir, { withFileTypes: true, encoding: "buffer" }).catch(cannot("read the folder", dir));
    const entries = listed.filter(({ name }) => isUtf8(name));
    for (const entry of listed.filter(({ name }) => !isUtf8(name))) {
      const path = quoteBytes(Buffer.concat([Buffer.from(join(dir, "/")), entry.name]));
      const what = entry.isDirectory() ? `the folder ${path} and all in it` : path;
      found.troubles.push(`left out ${what}: its name is not UTF-8, as a key must be; rename it`);
    }
    const noteTrouble = (error: unknown): void => void found.troubles.push(messageOf(error));
    const plain = entries.filter((entry) => !entry.isDirectory());
    await inParallel(plain, STATS_AT_ONCE, async (entry) => {
      const [path, key] = [join(dir, String(entry.name)), keyStart + String(entry.name)];
      if (!entry.isFile()) return found.special.push(path);
      return stat(path)
        .catch(cannot("read", path))
        .then(({ size }) => found.files.push({ path, key, size }), noteTrouble);
    });
    for (const { name } of entries.filter((entry) => entry.isDirectory())) {
      await visit(join(dir, String(name)), `${keyStart}${name}/`).catch(noteTrouble);
    }
  };
  await visit(folder, prefix);
  return found;
}

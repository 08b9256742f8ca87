import { execFileSync, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, renameSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const SOURCE = fileURLToPath(new URL("slow-disk.c", import.meta.url));
const CACHE = fileURLToPath(new URL("../../node_modules/.cache", import.meta.url));

function compiled() {
  const program = `${CACHE}/slow-disk-${createHash("sha256").update(readFileSync(SOURCE)).digest("hex").slice(0, 12)}`;
  if (existsSync(program)) return program;
  mkdirSync(dirname(program), { recursive: true });
  execFileSync("cc", ["-O1", "-I/usr/include/fuse3", SOURCE, "-o", `${program}.${process.pid}`, "-lfuse3", "-pthread"]);
  renameSync(`${program}.${process.pid}`, program);
  return program;
}

/**
 * Adds latency to the real accesses of one folder, mapped files included. Accesses wait side by side, as on a disk with a
 * long queue. Needs Linux, the right to mount, a C compiler and libfuse3-dev.
 */
export class SlowDisk {
  #child;
  #ended;
  #answers;

  /** Makes the folder if it is missing. Only files that are opened later are slowed, so call this before a node starts. */
  static async at(folder) {
    mkdirSync(folder, { recursive: true });
    const disk = new SlowDisk();
    // Detached, so that it outlives an interrupt and unmounts.
    disk.#child = spawn(compiled(), [resolve(folder)], { stdio: ["pipe", "pipe", "inherit"], detached: true });
    disk.#child.stdin.on("error", () => undefined);
    disk.#ended = once(disk.#child, "exit");
    disk.#answers = createInterface(disk.#child.stdout)[Symbol.asyncIterator]();
    await disk.reads();
    return disk;
  }

  /** The delay of each read that misses the cache, each synced write and each sync. A lower one also frees those that wait. */
  async set({ delayMs }) {
    await this.#ask(`delay ${Math.round(delayMs * 1000)}`);
  }

  /** Drops what the system has cached of this folder's files. */
  async dropCaches() {
    await this.#ask("drop");
  }

  /** How many reads have reached the disk. */
  reads() {
    return this.#ask("reads");
  }

  /** Stop whatever uses the folder first. Its files stay. */
  async close() {
    this.#child.stdin.end();
    await this.#ended;
  }

  async #ask(command) {
    this.#child.stdin.write(`${command}\n`);
    const { done, value } = await this.#answers.next();
    if (done) throw new Error("the slow disk is not mounted; it needs /dev/fuse and the right to mount");
    return Number(value);
  }
}

// Node's file functions, for the paths under ROOT, on a Machine. Each is a generator that yields the kind of each step before
// it takes it, and is given the error that the step is to fail with.

import { constants } from "node:fs";
import { basename, dirname, join } from "node:path";
import { systemError } from "./machine.js";
import { Directory, File } from "./medium.js";

/** No real file can lie here, so a function that this layer lacks fails rather than goes unseen. */
export const ROOT = "/dev/null/disk";
export const FIRST_DESCRIPTOR = 1 << 24;
const { O_CREAT, O_DSYNC, O_EXCL, O_TRUNC } = constants;
const FLAGS = { r: 0, "r+": 0, w: O_CREAT | O_TRUNC, wx: O_CREAT | O_EXCL };

function* step(kind, path) {
  const error = yield [kind, path];
  if (error) throw error;
}

export class FileLayer {
  #nextDescriptor = FIRST_DESCRIPTOR;

  constructor(machine) {
    this.machine = machine;
  }

  /** Takes the steps one by one, as time passes. */
  async later(steps) {
    let next = steps.next();
    while (!next.done) {
      await this.machine.latency(next.value[0]);
      next = steps.next(this.machine.step(...next.value));
    }
    await this.machine.latency("stat");
    return next.value;
  }

  find(path) {
    return path === ROOT ? this.machine.root : this.find(dirname(path))?.entries?.get(basename(path));
  }

  *open(path, mode = "r") {
    yield* step("open", path);
    const flags = FLAGS[mode] ?? mode;
    if (flags & O_EXCL && this.find(path)) throw systemError("EEXIST", path);
    if (flags & O_CREAT && !this.find(path)) this.#node(dirname(path)).change([basename(path), new File()]);
    const node = this.#node(path);
    if (flags & O_TRUNC) node.truncate(0);
    this.machine.openFiles.set(this.#nextDescriptor, { node, path, flags });
    return this.#nextDescriptor++;
  }

  close(fd) {
    if (this.machine.isRunning && !this.machine.openFiles.delete(fd)) throw systemError("EBADF", fd);
  }

  *read(fd, bytes, offset, length, position) {
    yield* step("read", this.#opened(fd).path);
    return this.#opened(fd).node.read(position, bytes.subarray(offset, offset + length));
  }

  /** A write that fails may have written a part. One that finds the disk full may say so only by its count. */
  *write(fd, bytes, offset, length = bytes.length - offset, position) {
    const error = yield ["write", this.#opened(fd).path];
    const { node, flags } = this.#opened(fd);
    const count = error ? Math.floor(length * this.machine.random()) : length;
    if (count > 0) node.write(bytes.subarray(offset, offset + count), position);
    if (error && (error.code !== "ENOSPC" || count === 0)) throw error;
    if (flags & O_DSYNC) yield* this.fsync(fd);
    return count;
  }

  *ftruncate(fd, size = 0) {
    yield* step("truncate", this.#opened(fd).path);
    this.#opened(fd).node.truncate(size);
  }

  /** Of a file, this does not store its name. */
  *fsync(fd) {
    const error = yield ["sync", this.#opened(fd).path];
    const { node } = this.#opened(fd);
    if (!error) return node.sync();
    node.failSync(this.machine.random);
    throw error;
  }

  *fdatasync(fd) {
    yield* this.fsync(fd);
  }

  /** To a file that has just been opened. */
  *writeAll(fd, content) {
    const bytes = Buffer.from(content);
    if ((yield* this.write(fd, bytes, 0, bytes.length, 0)) < bytes.length) throw systemError("ENOSPC", fd);
  }

  *readFile(path, encoding) {
    yield* step("read", path);
    const bytes = Buffer.allocUnsafe(this.#node(path).size);
    this.#node(path).read(0, bytes);
    return encoding ? bytes.toString(encoding) : bytes;
  }

  *stat(path) {
    yield* step("stat", path);
    const node = this.#node(path);
    return { size: node.size ?? 0, isDirectory: () => node instanceof Directory };
  }

  *statfs(path) {
    yield* step("stat", path);
    return { bsize: 4096, blocks: 1 << 20, bavail: 1 << 19 };
  }

  *readdir(path) {
    yield* step("read", path);
    return [...this.#node(path).entries.keys()].sort();
  }

  /** Always recursive. Returns the first directory that it made. */
  *mkdir(path) {
    if (this.find(path)) return undefined;
    const first = yield* this.mkdir(dirname(path));
    yield* step("mkdir", path);
    this.#node(dirname(path)).change([basename(path), new Directory()]);
    return first ?? path;
  }

  *rename(from, to) {
    yield* step("rename", from);
    if (dirname(from) !== dirname(to)) throw systemError("EXDEV", from);
    if (this.find(to)?.entries?.size > 0) throw systemError("ENOTEMPTY", to);
    this.#node(dirname(from)).change([basename(from)], [basename(to), this.#node(from)]);
  }

  /** Always recursive and forced. */
  *rm(path) {
    for (const name of [...(this.find(path)?.entries?.keys() ?? [])]) yield* this.rm(join(path, name));
    if (!this.find(path)) return;
    yield* step("remove", path);
    this.#node(dirname(path)).change([basename(path)]);
  }

  #node(path) {
    const node = this.find(path);
    if (!node) throw systemError("ENOENT", path);
    return node;
  }

  #opened(fd) {
    const opened = this.machine.openFiles.get(fd);
    if (!opened) throw systemError("EBADF", fd);
    return opened;
  }
}

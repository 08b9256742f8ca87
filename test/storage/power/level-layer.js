// LevelDB is native, so its own files cannot pass through the file layer. This stand-in keeps only LevelDB's promises: a batch
// is atomic, it is durable if it or a later one was written with `sync`, and opening stores durably whatever it has found.
// LevelDB's tables, manifest and compactions are not modelled. ext4.test.js and damage.test.js run the real one.

import { join } from "node:path";
import { crc32 } from "node:zlib";
import { systemError } from "./machine.js";

const HEAD_BYTES = 8;
const DELETED = -1;

function encode(changes) {
  const parts = [Buffer.alloc(HEAD_BYTES)];
  for (const [key, value] of changes) {
    const lengths = Buffer.alloc(HEAD_BYTES);
    lengths.writeInt32BE(Buffer.byteLength(key));
    lengths.writeInt32BE(value?.length ?? DELETED, 4);
    parts.push(lengths, Buffer.from(key), ...(value ? [value] : []));
  }
  const batch = Buffer.concat(parts);
  batch.writeUInt32BE(batch.length, 4);
  batch.writeUInt32BE(crc32(batch.subarray(4)));
  return batch;
}

/** The changes of the batches up to the first that is torn. */
function* decode(log) {
  for (let rest = log; rest.length >= HEAD_BYTES; rest = rest.subarray(rest.readUInt32BE(4))) {
    const batch = rest.subarray(0, rest.readUInt32BE(4));
    if (batch.length < HEAD_BYTES || batch.readUInt32BE() !== crc32(batch.subarray(4))) return;
    for (let at = HEAD_BYTES; at < batch.length;) {
      const [valueAt, length] = [at + HEAD_BYTES + batch.readInt32BE(at), batch.readInt32BE(at + 4)];
      const key = batch.toString("utf8", at + HEAD_BYTES, valueAt);
      at = valueAt + Math.max(0, length);
      yield [key, length === DELETED ? undefined : batch.subarray(valueAt, at)];
    }
  }
}

/** Keys must be ASCII. The batches lie in the file that the store looks for, CURRENT. */
export class LevelLayer {
  #values = new Map();
  #opening;
  #fd;
  #size = 0;

  constructor(files, location) {
    Object.assign(this, { files, location, log: join(location, "CURRENT") });
  }

  open() {
    return (this.#opening ??= this.files.later(this.#open()).catch((cause) => {
      this.#opening = undefined;
      throw new Error("Database failed to open", { cause: new Error(`IO error: ${cause.message}`) });
    }));
  }

  async close() {
    if (this.#fd) this.files.close(this.#fd);
    this.#fd = this.#opening = undefined;
  }

  /** LevelDB's repair sets aside the tables that it cannot read. */
  async repair() {
    await this.files.later(this.#readTable("scan")).catch(() => this.files.later(this.files.rm(this.log)));
  }

  async getMany(keys) {
    await this.files.later(this.#readTable("get"));
    return keys.map((key) => this.#values.get(key));
  }

  async get(key) {
    await this.files.later(this.#readTable("get"));
    return this.#values.get(key);
  }

  iterator({ gt, gte = "", lt, limit } = {}) {
    const isIn = ([key]) => key >= gte && (gt === undefined || key > gt) && (lt === undefined || key < lt);
    const sorted = [...this.#values].filter(isIn).sort(([a], [b]) => (a < b ? -1 : 1));
    const entries = sorted.slice(0, limit);
    let taken = 0;
    const read = () => this.files.later(this.#readTable("scan"));
    return {
      all: () => read().then(() => entries),
      next: async () => (taken % 32 === 0 && (await read()), entries[taken++]),
      close: async () => undefined,
    };
  }

  keys(range) {
    const iterator = this.iterator(range);
    return { all: async () => (await iterator.all()).map(([key]) => key) };
  }

  batch() {
    const changes = [];
    const batch = {
      put: (key, value) => (changes.push([key, Buffer.from(value)]), batch),
      del: (key) => (changes.push([key]), batch),
      write: (options) => this.files.later(this.#write(changes, options?.sync)),
    };
    return batch;
  }

  compactRange() {
    return this.files.machine.latency("batch");
  }

  *#open() {
    const { files, location, log } = this;
    yield* files.mkdir(location);
    this.#values.clear();
    if (files.find(log)) {
      yield* this.#readTable("scan");
      this.#apply(decode(yield* files.readFile(log)));
    }
    const whole = encode(this.#values);
    const fd = yield* files.open(`${log}.new`, "w");
    yield* files.writeAll(fd, whole);
    yield* files.fsync(fd);
    yield* files.rename(`${log}.new`, log);
    yield* files.fsync(yield* files.open(location));
    [this.#fd, this.#size] = [fd, whole.length];
  }

  *#write(changes, isSynced) {
    const error = yield ["batch", this.log];
    if (error) throw error;
    const bytes = encode(changes);
    if ((yield* this.files.write(this.#fd, bytes, 0, bytes.length, this.#size)) < bytes.length)
      throw systemError("ENOSPC", this.log);
    this.#size += bytes.length;
    if (isSynced) yield* this.files.fsync(this.#fd);
    this.#apply(changes);
  }

  *#readTable(kind) {
    const error = yield [kind, join(this.location, "000005.ldb")];
    if (error) throw Object.assign(new Error(`IO error: ${error.message}`), { code: "LEVEL_IO_ERROR" });
  }

  #apply(changes) {
    for (const [key, value] of changes) {
      if (value) this.#values.set(key, value);
      else this.#values.delete(key);
    }
  }
}

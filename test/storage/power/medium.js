// Files and folders in memory. Each has what a program sees, what a power cut is sure to leave, and the changes between.

const SECTOR_BYTES = 512;

/** Kept as the writes that made them, which are never changed and so can be shared. */
class Bytes {
  size = 0;
  writes = [];

  read(from, target) {
    const count = Math.max(0, Math.min(target.length, this.size - from));
    target.fill(0, 0, count);
    for (const { at, bytes } of this.writes) {
      if (at < from + count && at + bytes.length > from)
        target.set(bytes.subarray(Math.max(0, from - at), from + count - at), Math.max(0, at - from));
    }
    return count;
  }

  resize(size) {
    if (size < this.size)
      this.writes = this.writes
        .filter(({ at }) => at < size)
        .map(({ at, bytes }) => ({ at, bytes: bytes.subarray(0, size - at) }));
    this.size = size;
  }

  write(bytes, at) {
    this.writes.push({ at, bytes });
    this.size = Math.max(this.size, at + bytes.length);
  }
}

export class File {
  #seen = new Bytes();
  #durable = new Bytes();
  /** `{ at, bytes }` for a write, and `{ size }` for a truncation. */
  #unsynced = [];

  get size() {
    return this.#seen.size;
  }

  /** Returns how many bytes there were. */
  read(from, target) {
    return this.#seen.read(from, target);
  }

  write(source, at) {
    const bytes = Buffer.allocUnsafe(source.length);
    bytes.set(source);
    this.#seen.write(bytes, at);
    this.#unsynced.push({ at, bytes });
  }

  truncate(size) {
    this.#seen.resize(size);
    this.#unsynced.push({ size });
  }

  sync() {
    for (const { at, bytes, size } of this.#unsynced.splice(0)) {
      if (bytes) this.#durable.write(bytes, at);
      else this.#durable.resize(size);
    }
    this.#durable.resize(this.#seen.size);
  }

  /** As on Linux: what a failed sync did not store can still be read, but no later sync stores it. */
  failSync(random) {
    for (const { at, bytes, size } of this.#unsynced.splice(0)) {
      if (!bytes) this.#durable.resize(size);
      else this.#storePart(bytes, at, random);
    }
  }

  losePower(random) {
    const { size } = this.#durable;
    const isTruncated = this.#unsynced.some(({ bytes }) => !bytes);
    this.#unsynced = this.#unsynced.filter(() => random() < 0.6);
    this.failSync(random);
    // The size reaches the disk apart from the data.
    const fate = random();
    if (fate < 0.25) this.#durable.resize(Math.max(this.#durable.size, this.#seen.size));
    else if (fate < 0.5 && !isTruncated) this.#durable.resize(size);
    Object.assign(this.#seen, { size: this.#durable.size, writes: [...this.#durable.writes] });
  }

  #storePart(bytes, at, random) {
    const share = [0, 0.5, 0.95, 1][Math.floor(4 * random())];
    for (let from = 0, to; from < bytes.length; from = to) {
      to = from + SECTOR_BYTES - ((at + from) % SECTOR_BYTES);
      if (random() < share) this.#durable.write(bytes.subarray(from, to), at + from);
    }
  }
}

export class Directory {
  entries = new Map();
  #durable = new Map();
  #unsynced = [];

  /** One atomic change: pairs of a name and its file or directory. A name alone is removed. */
  change(...pairs) {
    apply(pairs, this.entries);
    this.#unsynced.push(pairs);
  }

  sync() {
    for (const pairs of this.#unsynced.splice(0)) apply(pairs, this.#durable);
  }

  failSync() {}

  /** Any of the changes may be lost. Only those of one name keep their order. */
  losePower(random) {
    const stuck = new Set();
    for (const pairs of this.#unsynced.splice(0)) {
      if (random() < 0.5 && !pairs.some(([name]) => stuck.has(name))) apply(pairs, this.#durable);
      else for (const [name] of pairs) stuck.add(name);
    }
    this.entries = new Map(this.#durable);
    for (const node of this.entries.values()) node.losePower(random);
  }
}

function apply(pairs, entries) {
  for (const [name, node] of pairs) {
    if (node) entries.set(name, node);
    else entries.delete(name);
  }
}

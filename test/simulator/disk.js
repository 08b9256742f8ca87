// A disk in memory, with the commit rules of the real store and none of its luck: what is not synced is lost in a crash.

import { invariant } from "../../dist/base/invariant.js";
import { compareUtf8 } from "../../dist/base/text.js";
import { pageChecksum, positionOf } from "../../dist/protocol/header.js";
import { NO_SLOT } from "../../dist/protocol/holder/store.js";
import { emptySummary, isPlausible } from "../../dist/protocol/holder/group-summary.js";

const LAZY_COMMIT_MS = 50;
const RESOLVED = Promise.resolve();

const copyOf = (group) => ({ ...group, branches: Buffer.from(group.branches) });

/** What outlives a process. A simulated cluster has one pool, so records are kept by name and group alone. */
export class Disk {
  blocks = new Map();
  groups = new Map();
  map = undefined;
  damageId = "";
  pagesWritten = 0;
  commits = 0;
  isFull = false;
  /** Asked at each read of a page. Its bytes stay as they are. */
  failsRead = () => false;

  /** What recovery leaves of a damaged database: the records that verify, belonging to no tenure. */
  damage(damageId, isLost) {
    this.damageId = damageId;
    const [blocks, groups] = [this.blocks, this.groups];
    this.blocks = new Map();
    this.groups = new Map();
    for (const [name, record] of blocks) {
      if (isLost()) continue;
      const standing = { epoch: 0, slot: NO_SLOT, tenure: 0, voter: false, floor: "", leftovers: true, scrubbedAtMs: 0 };
      this.blocks.set(name, { ...record, slot: NO_SLOT, pending: false });
      this.groups.set(record.group, { ...groups.get(record.group), ...standing, ...emptySummary() });
    }
  }
}

class Commit {
  blocks = new Map();
  groups = new Map();
  urgent = new Set();
  done = new Promise((resolve) => (this.resolve = resolve));
}

/** One opening of a disk: a `HolderStore`. */
export class Store {
  /** Asked as each commit ends. If so, its owner must close the store. */
  failsCommit = () => false;
  #open = new Commit();
  #writing;
  #due;
  #cancelCommit;
  #pinned = new Map();
  #loads = 0;
  #needsPins = true;

  /** `delayMs()` is the time of one disk access. `onBlock(name, record)` sees every change. */
  constructor(disk, process, delayMs, onBlock) {
    Object.assign(this, { disk, process, delayMs, onBlock });
    this.blocks = new Map(disk.blocks);
    this.groupRecords = new Map([...disk.groups].map(([number, group]) => [number, copyOf(group)]));
  }

  /** The commit under way may or may not have reached the disk. */
  crash(isLucky) {
    if (this.#writing && isLucky) this.#land(this.#writing);
  }

  group(_pool, group) {
    return this.groupRecords.get(group);
  }

  groups() {
    return this.groupRecords.values();
  }

  putGroup(record, urgency) {
    if (!isPlausible(record)) throw new Error(`a total of group ${record.group} is negative`);
    this.groupRecords.set(record.group, record);
    this.#open.groups.set(record.group, record);
    this.#commitSoon(record.group, urgency);
  }

  deleteGroup(record) {
    this.groupRecords.delete(record.group);
    this.#open.groups.set(record.group, undefined);
    this.#commitSoon(record.group, "lazy");
  }

  /** Records that are at hand take turns with those that must be read. */
  pin(_pool, name) {
    const pinned = this.#pinned.get(name) ?? { pins: 0 };
    if (pinned.pins++ === 0 && ++this.#loads % 2 === 0)
      pinned.loading = this.process.sleep(this.delayMs()).then(() => (pinned.loading = undefined));
    this.#pinned.set(name, pinned);
    return { loading: pinned.loading, release: () => void (--pinned.pins === 0 && this.#pinned.delete(name)) };
  }

  /** For a scenario that changes a record behind the holder's back. */
  withoutPins(task) {
    this.#needsPins = false;
    task();
    this.#needsPins = true;
  }

  block(_pool, name) {
    const pinned = this.#pinned.get(name);
    invariant(!this.#needsPins || (pinned && !pinned.loading), "a block is pinned while it is used");
    return this.blocks.get(name);
  }

  putBlock(_pool, name, before, after, urgency) {
    if (before !== this.blocks.get(name)) throw new Error(`the record of ${name} was replaced from an old copy`);
    put(this.blocks, name, after);
    this.#open.blocks.set(name, after);
    this.#commitSoon(name, urgency);
    this.onBlock(name, after);
  }

  durable(_pool, group, name) {
    const isAwaited = (commit) => commit?.urgent.has(name) || commit?.urgent.has(group);
    return [this.#open, this.#writing].find(isAwaited)?.done ?? RESOLVED;
  }

  sync() {
    if (!this.#due) return this.#writing?.done ?? RESOLVED;
    this.#commitSoon("", "now");
    return this.#open.done;
  }

  async writePage(name, bytes, checksum, attach) {
    if (this.disk.isFull) return "full";
    if (pageChecksum(name, bytes) !== checksum) return "mismatch";
    const place = { segment: 0, offset: ++this.disk.pagesWritten, length: bytes.length, sectors: [], bytes: Buffer.from(bytes) };
    // Small pages are attached at once and large ones after a write of their own; here they take turns.
    if (place.offset % 2 === 0) await this.process.sleep(this.delayMs());
    attach(place);
    return "written";
  }

  async readPage(_name, { bytes, offset: number }, offset, length) {
    if (number % 2 === 0) await this.process.sleep(this.delayMs());
    if (this.disk.failsRead()) return undefined;
    return bytes?.subarray(offset, offset + length);
  }

  scanNames(_pool, scan) {
    return this.#scan(scan, (name) => name);
  }

  scanPositions(_pool, group, scan) {
    return this.#scan(scan, (name, record) => record.group === group && positionOf(name));
  }

  scanPending(_pool, group, scan) {
    return this.#scan(scan, (name, record) => record.group === group && record.pending && name);
  }

  hasRoomFor() {
    return !this.disk.isFull;
  }

  space() {
    return { usedBytes: 0, full: this.disk.isFull };
  }

  async #scan({ prefix, after, limit }, keyOf) {
    await this.sync();
    const keys = [];
    for (const [name, record] of this.disk.blocks) {
      const key = keyOf(name, record);
      if (key && key.startsWith(prefix) && compareUtf8(key, after) > 0) keys.push(key);
    }
    await this.process.sleep(this.delayMs());
    return keys.sort(compareUtf8).slice(0, limit);
  }

  #commitSoon(key, urgency) {
    if (urgency === "now") this.#open.urgent.add(key);
    if (this.#due === "now" || this.#due === urgency) return;
    this.#due = urgency;
    if (!this.#writing) this.#schedule();
  }

  #schedule() {
    this.#cancelCommit?.();
    this.#cancelCommit = this.#due && this.process.after(this.#due === "now" ? 0 : LAZY_COMMIT_MS, () => this.#commit());
  }

  #commit() {
    const commit = (this.#writing = this.#open);
    for (const [number, group] of commit.groups) commit.groups.set(number, group && copyOf(group));
    this.#open = new Commit();
    this.#due = undefined;
    this.process.after(this.delayMs(), () => {
      if (this.failsCommit()) return;
      this.#land(commit);
      this.#writing = undefined;
      commit.resolve();
      this.#schedule();
    });
  }

  #land({ blocks, groups }) {
    this.disk.commits++;
    for (const [name, record] of blocks) put(this.disk.blocks, name, record);
    for (const [number, group] of groups) put(this.disk.groups, number, group);
  }
}

function put(map, key, value) {
  if (value) map.set(key, value);
  else map.delete(key);
}

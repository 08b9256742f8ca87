// One seed's story of a node's folder: several processes in turn write to the real store, meet I/O errors, and end in a
// kill or a power cut. Each checks what those before it have left.

import { withMachine } from "./install.js";
import assert from "node:assert/strict";
import { InvariantError } from "../../../dist/base/invariant.js";
import { pageChecksum } from "../../../dist/protocol/header.js";
import { compactionJob } from "../../../dist/storage/compaction.js";
import { Folder } from "../../../dist/storage/folder.js";
import { openStore } from "../../../dist/storage/recovery.js";
import { DamageError } from "../../../dist/storage/seal.js";
import { assertSameBytes, bytesFor, seededRandom } from "../../support/data.js";
import { GROUP, POOL, withRecord } from "../support.js";
import { ROOT } from "./file-layer.js";
import { History } from "./history.js";
import { STEPS } from "./machine.js";

const LIVES = 12;
const OPENINGS_MAX = 10;
/** Makes segments of 1 MiB. */
const CAPACITY_BYTES = 64 << 20;
const SIZES = { tiny: [1, 256], small: [257, 32_768], large: [32_769, 70_000] };
const MIXES = [["tiny", "small", "large"], ["tiny", "small", "large"], ["small"], ["large", "tiny"]];
const NOISE = bytesFor("pages", 1 << 20);
/** Starts each `damageId` that a trial has set itself. */
const PLANNED = "planned";
const quiet = { error() {}, warn() {}, info() {} };

/** Adds what happened to the counts in `seen`. */
export async function runTrial(seed, seen = {}) {
  await withMachine(seededRandom(seed), (machine) => new Trial(machine, seen).run()).catch((cause) => {
    throw new Error(`seed ${seed}: ${cause.message}`, { cause });
  });
  return seen;
}

class Trial {
  history = new History();
  /** The last that were acknowledged. */
  floors = { epoch: 0, commit: 0, damageId: "", id: undefined };
  epochsMade = 0;

  constructor(machine, seen) {
    Object.assign(this, { machine, seen, random: machine.random });
  }

  async run() {
    const { machine } = this;
    for (let life = 0; life < LIVES; life++) {
      await machine.run(() => this.#live(this.#pick([0, 5, 30, 30, 200]), this.random() < 0.2), this.#traps());
      if (this.random() < 0.4) continue;
      machine.losePower();
      this.#count("power cuts");
      if (this.isOpening) this.#count(this.folder?.identity.damaged ? "cuts in a salvage" : "cuts in a recovery");
    }
    machine.losePower();
    await machine.run(() => this.#live(0, false));
    this.#count("I/O errors", machine.errorsInjected);
  }

  #traps() {
    const trap = (does) => {
      const skip = Math.floor(this.#pick([3, 8, 30, 200]) * this.random());
      return { does, step: this.#pick([...STEPS, "rename", "sync"]), skip, then: this.#pick([0, 0, 1, 2, 3, 5, 8]) };
    };
    return this.#pick([["stops"], ["stops", "stops"], ["stops", "fails"], ["fails", "fails"]]).map(trap);
  }

  /** As a node does, this opens its store again whenever that fails. */
  async #live(changes, isDamaged) {
    const { machine } = this;
    this.isOpening = true;
    this.folder = undefined;
    const folder = (this.folder = await this.#persistently(() => Folder.open(`${ROOT}/node`, "node")));
    this.changesLeft = changes;
    for (let hasFailed = true; hasFailed; isDamaged = false) {
      if (isDamaged && folder.identity.clusterId)
        await this.#persistently(() => folder.update({ damaged: true, damageId: `${PLANNED} ${this.random()}` }));
      hasFailed = false;
      this.isOpening = true;
      const options = { capacityBytes: CAPACITY_BYTES, onFailure: () => (hasFailed = true) };
      const store = await this.#persistently(() => openStore(folder, options, quiet));
      if (!folder.identity.clusterId) await this.#persistently(() => folder.update({ clusterId: "cluster" }));
      this.isOpening = machine.isArmed = false;
      await this.#check(store, folder);
      machine.isArmed = true;
      await this.#work(store, folder, () => !hasFailed && this.changesLeft > 0);
      if (hasFailed) this.#count("reopenings");
      if (hasFailed || this.random() < 0.2) await store.close();
    }
  }

  async #check(store, folder) {
    const { floors } = this;
    const { id, damageId } = folder.identity;
    assert.equal(id, (floors.id ??= id), "the node's identity has changed");
    assert.ok(damageId === "" || damageId.startsWith(PLANNED), "a sound disk was taken for damaged");
    if (damageId !== floors.damageId) this.#count("salvages");
    else assert.ok(store.journal.durableCommit >= floors.commit, "the count of commits has gone back");
    const epoch = (await folder.readMap())?.epoch ?? 0;
    assert.ok(epoch >= floors.epoch, `the map has gone back from epoch ${floors.epoch} to ${epoch}`);
    await this.history.check(store, damageId);
    Object.assign(floors, { epoch, damageId, commit: store.journal.durableCommit });
  }

  async #work(store, folder, goesOn) {
    const { machine } = this;
    const mix = this.#pick(MIXES);
    const holder = { readPage: (_pool, name, { place }) => store.readPage(name, place, 0, place.length) };
    const compaction = compactionJob(store, holder);
    const repeat = async (pauseMs, task) => {
      await machine.sleep(pauseMs * this.random());
      for (; goesOn(); await machine.sleep(pauseMs * this.random())) await task().catch((error) => this.#excuse(error));
    };
    const write = () => this.#write(store, folder.identity.damageId, mix);
    const { turn } = store.journal.log;
    store.journal.log.turn = () => {
      this.#count(store.journal.log.bytes >= 2 << 20 ? "turns of a full log" : "checkpoints on request");
      turn.call(store.journal.log);
    };
    await Promise.all([
      ...Array.from({ length: this.#pick([1, 3, 8]) }, () => repeat(this.#pick([1, 10]), write)),
      repeat(50, () => this.#read(store)),
      repeat(200, () => this.#writeMap(folder)),
      repeat(this.#pick([30, 100_000]), () => store.journal.rest()),
      repeat(this.#pick([30, 300]), async () => {
        const before = [...store.segments.all.keys()];
        if ((await compaction.step(new AbortController().signal)) === "busy") this.#count("segments emptied");
        this.#count("segments removed", before.filter((number) => !store.segments.all.has(number)).length);
      }),
    ]);
  }

  async #write(store, damageId, mix) {
    this.changesLeft--;
    // Without a name, only the group's record changes.
    const name = this.random() < 0.05 ? "" : `block${Math.floor(16 * this.random() ** 2)}`;
    await withRecord(store, name, () => this.#change(store, damageId, mix, name));
  }

  async #change(store, damageId, mix, name) {
    const { history } = this;
    const urgency = this.random() < 0.8 ? "now" : "lazy";
    let number;
    if (!name || (history.blocks.has(name) && this.random() < 0.15)) {
      number = history.change(store, damageId, name, undefined, urgency);
    } else {
      const [least, most] = SIZES[this.#pick(mix)];
      const size = this.#pick([least, most, most, least + Math.floor((most - least) * this.random())]);
      const bytes = NOISE.subarray(Math.floor((NOISE.length - size) * this.random())).subarray(0, size);
      const checksum = pageChecksum(name, bytes);
      const attach = (place) => (number = history.change(store, damageId, name, { bytes, checksum, place }, urgency));
      if ((await store.writePage(name, bytes, checksum, attach)) === "full") return;
    }
    if (urgency === "lazy" && this.random() < 0.7) return;
    // By then its commit may be under way, or over.
    if (this.random() < 0.3) await this.machine.sleep(this.random());
    await (urgency === "now" ? store.durable(POOL, GROUP, name) : store.sync());
    if (!this.machine.isRunning) return;
    history.acknowledge(number);
    this.floors.commit = store.journal.durableCommit;
    this.#count("acknowledged changes");
  }

  async #read(store) {
    const name = this.#pick([...this.history.blocks.keys()]);
    if (name) await withRecord(store, name, (record) => this.#readPage(store, name, record));
  }

  async #readPage(store, name, record) {
    const block = this.history.blocks.get(name);
    assert.equal(record?.changedAtMs, block?.number, `the record of ${name}`);
    if (!block) return;
    const { errorsInjected } = this.machine;
    const [{ place }] = record.pages;
    const found = await store.readPage(name, place, 0, place.length);
    if (found) assertSameBytes(found, block.bytes, `the page of ${name}`);
    else assert.ok(this.machine.errorsInjected > errorsInjected, `the page of ${name} cannot be read`);
  }

  async #writeMap(folder) {
    const epoch = ++this.epochsMade;
    await folder.writeMap({ epoch });
    if (this.machine.isRunning) this.floors.epoch = epoch;
  }

  async #persistently(task) {
    for (let tries = 1; ; tries++) {
      try {
        return await task();
      } catch (error) {
        if (tries === OPENINGS_MAX) throw error;
        this.#excuse(error);
      }
    }
  }

  /** Throws the error again unless it is one that the machine has injected. */
  #excuse(error) {
    const isBug = [assert.AssertionError, DamageError, InvariantError].some((kind) => error instanceof kind);
    if (isBug || !this.machine.isRunning || !/Input\/output error|No space left|written in part/.test(error.message)) throw error;
  }

  #pick(choices) {
    return choices[Math.floor(choices.length * this.random())];
  }

  #count(what, amount = 1) {
    this.seen[what] = (this.seen[what] ?? 0) + amount;
  }
}

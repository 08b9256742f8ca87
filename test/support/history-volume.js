// Reads, writes and discards within the blocks of a volume, recorded for the linearizability checker.

import assert from "node:assert/strict";
import { EMPTY_CELL } from "./linearizability.js";

const CELLS_PER_PAGE = 2;
/** Labels are single characters, below the surrogates. */
const LABELS_MAX = 0xd7ff;

/** Each write fills its cells, half a page each, with a label of its own. The volume must start as zeros. */
export class VolumeCalls {
  #written = 0;

  constructor({ history, random, volume: { name, size, pageSize, blockSize } }) {
    Object.assign(this, { history, random, name, blockSize });
    this.blocks = size / blockSize;
    this.cellBytes = pageSize / CELLS_PER_PAGE;
    this.cells = blockSize / this.cellBytes;
  }

  /** One random call. Passes its error on. */
  any(volume) {
    const below = (bound) => Math.floor(this.random() * bound);
    const page = [CELLS_PER_PAGE * below(this.cells / CELLS_PER_PAGE), CELLS_PER_PAGE];
    const start = below(this.cells);
    const [at, count] = [page, page, [start, 1], [start, 1 + below(this.cells - start)], [0, this.cells]][below(5)];
    const dice = this.random();
    return this[dice < 0.35 ? "read" : dice < 0.9 ? "write" : "discard"](volume, below(this.blocks), at, count);
  }

  write(volume, block, at, count) {
    assert.ok(this.#written < LABELS_MAX, "the labels have run out; use a new volume");
    const label = ++this.#written;
    const bytes = Buffer.alloc(count * this.cellBytes, patternOf(label));
    const call = { kind: "write", at, value: String.fromCharCode(label).repeat(count) };
    return this.history.record(this.#key(block), call, () => volume.write(this.#offset(block, at), bytes));
  }

  discard(volume, block, at, count) {
    const call = { kind: "write", at, value: EMPTY_CELL.repeat(count) };
    return this.history.record(this.#key(block), call, () => volume.discard(this.#offset(block, at), count * this.cellBytes));
  }

  read(volume, block, at = 0, count = this.cells) {
    return this.history.record(this.#key(block), { kind: "read", at }, async () => {
      const bytes = Buffer.from(await volume.read(this.#offset(block, at), count * this.cellBytes));
      let value = "";
      for (let start = 0; start < bytes.length; start += this.cellBytes) {
        const label = bytes.readUInt16BE(start);
        const isWhole = bytes.subarray(start, start + this.cellBytes).equals(Buffer.alloc(this.cellBytes, patternOf(label)));
        assert.ok(isWhole, `${this.#key(block)} has bytes that no one wrote`);
        value += String.fromCharCode(label);
      }
      return { value };
    });
  }

  async readAll(volume) {
    for (let block = 0; block < this.blocks; block++) await this.read(volume, block);
  }

  #key(block) {
    return `block ${block} of ${this.name}`;
  }

  #offset(block, cell) {
    return block * this.blockSize + cell * this.cellBytes;
  }
}

/** Not linear in the label, so that a Δ added to the wrong page gives no label at all. Label 0 is zeros. */
function patternOf(label) {
  const pattern = Buffer.alloc(8);
  pattern.writeUInt16BE(label);
  pattern.writeInt32BE(Math.imul(label, 0x9e3779b1), 2);
  return pattern;
}

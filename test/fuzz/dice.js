import { seededRandom } from "../support/data.js";

const EDGES = [0, 1, 2, 0x7f, 0x80, 0xfe, 0xff];

/** Every choice that a target makes, from one seed. */
export class Dice {
  constructor(seed) {
    this.random = seededRandom(seed);
  }

  below(limit) {
    return Math.floor(this.random() * limit);
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** Up to `most` results of `make`. */
  some(most, make) {
    return Array.from({ length: this.below(most + 1) }, (_, index) => make(index));
  }

  bytes(most) {
    return Buffer.from(this.some(most, () => this.below(256)));
  }

  /** A copy with one to three changes. `words` are what the format gives a meaning to. */
  mutated(original, words = []) {
    let bytes = Buffer.from(original);
    for (let left = 1 + this.below(3); left > 0; left--) {
      const at = this.below(bytes.length + 1);
      const from = this.below(bytes.length + 1);
      const [removed, added] = this.pick([
        () => [1, [bytes[at] ^ (1 << this.below(8))]],
        () => [1, [bytes[at] + this.pick([-1, 1])]],
        () => [1, [this.pick(EDGES)]],
        () => [1 + this.below(8), []],
        () => [bytes.length, []],
        () => [0, this.bytes(4)],
        () => [0, bytes.subarray(from, from + this.below(40))],
        () => [this.below(2), this.pick([...words, []])],
      ])();
      bytes = Buffer.concat([bytes.subarray(0, at), Buffer.from(added), bytes.subarray(at + removed)]);
    }
    return bytes;
  }

  /** The pieces in which a network might deliver these bytes. */
  pieces(bytes) {
    const most = this.pick([1, 7, 100, 10_000]);
    const pieces = [];
    for (let at = 0; at < bytes.length;) pieces.push(bytes.subarray(at, (at += 1 + this.below(most))));
    return pieces;
  }
}

import assert from "node:assert/strict";
import { emptySummary } from "../../../dist/protocol/holder/group-summary.js";
import { assertSameBytes } from "../../support/data.js";
import { GROUP, POOL, recordOf } from "../support.js";

/** Every change rewrites this block, so it tells how many have survived. */
const COUNTER = "counter";
const ALL = { prefix: "", after: "", limit: 999 };
const BLANK = { group: GROUP, slot: 1, tenure: 0, promise: "p", ballot: "", chosen: false, pending: false, pages: [] };

/** The changes made to a store, in order, and how many of them it has acknowledged. */
export class History {
  /** After each change: the node's `damageId`, and by name each block's page and the number of the change that wrote it. */
  #states = [{ blocks: new Map() }];
  #acknowledged = 0;

  get blocks() {
    return this.#states.at(-1).blocks;
  }

  /** Stores a page as a block's only one or, without a page, deletes the block, which must be pinned. Returns the change's number. */
  change(store, damageId, name, page, urgency) {
    const number = this.#states.length;
    const blocks = new Map(this.blocks);
    const put = (name, record, urgency) => store.putBlock(POOL, name, store.block(POOL, name, GROUP), record, urgency);
    if (page) blocks.set(name, { number, bytes: page.bytes });
    else blocks.delete(name);
    const pages = page && [{ slot: 1, id: "page0001", stamp: "", checksum: page.checksum, place: page.place }];
    if (name) put(name, pages && { ...BLANK, pages, changedAtMs: number }, urgency);
    put(COUNTER, { ...BLANK, changedAtMs: number }, "lazy");
    const group = store.group(POOL, GROUP) ?? { pool: POOL, group: GROUP, ...emptySummary() };
    store.putGroup(Object.assign(group, { epoch: number, slot: 1, voter: true }), name ? "lazy" : urgency);
    this.#states.push({ blocks, damageId });
    return number;
  }

  acknowledge(number) {
    this.#acknowledged = Math.max(this.#acknowledged, number);
  }

  /** A store that has just opened must be exactly as after some change, no earlier than the last acknowledged one. */
  async check(store, damageId) {
    // For as long as the store is open.
    await store.pin(POOL, COUNTER, GROUP).loading;
    const number = store.block(POOL, COUNTER, GROUP)?.changedAtMs ?? 0;
    assert.ok(number >= this.#acknowledged, `change ${this.#acknowledged} was acknowledged, but only ${number} survived`);
    const state = this.#states[number];
    const group = store.group(POOL, GROUP);
    if (state.damageId === damageId) assert.deepEqual([group?.epoch, group?.voter], [number, true], "the group's record");
    else assert.ok(!group?.voter, "a salvaged store still votes");
    const names = (await store.scanNames(POOL, ALL)).filter((name) => name !== COUNTER);
    assert.deepEqual(names, [...state.blocks.keys()].sort(), "the blocks' names");

    const liveBytes = new Map();
    for (const [name, { number, bytes }] of state.blocks) {
      const { changedAtMs, pages } = await recordOf(store, name);
      assert.deepEqual([changedAtMs, pages.length], [number, 1], `the record of ${name}`);
      const [{ place }] = pages;
      const found = await store.readPage(name, place, 0, place.length);
      assert.ok(found, `the page of ${name}, of ${bytes.length} bytes, is lost`);
      assertSameBytes(found, bytes, `the page of ${name}`);
      liveBytes.set(place.segment, (liveBytes.get(place.segment) ?? 0) + place.length);
    }
    for (const segment of store.segments.all.values())
      assert.equal(segment.liveBytes, liveBytes.get(segment.number) ?? 0, "a segment's live bytes");
    await store.nameFilter.build();

    // A node answers from what it finds, without another commit.
    this.#states.length = number + 1;
    this.#acknowledged = number;
  }
}

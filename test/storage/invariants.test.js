import assert from "node:assert/strict";
import { test } from "node:test";
import { InvariantError } from "../../dist/base/invariant.js";
import { DamageError } from "../../dist/storage/seal.js";
import { bytesFor } from "../support/data.js";
import { GROUP, POOL, putPage, removeBlock, scratch, withStore } from "./support.js";

const withPlace = (record, change) => ({
  ...record,
  pages: record.pages.map((page) => ({ ...page, place: { ...page.place, ...change } })),
});

/** Each is given a store with one block, that block's record, and its segment. */
const MISUSES = {
  "replaces the current one": (store, record) => store.putBlock(POOL, "block", undefined, record, "now"),
  "pinned while it is used": (store) => store.block(POOL, "another"),
  "stays in its group": (store, record) => store.putBlock(POOL, "block", record, { ...record, group: GROUP + 1 }, "now"),
  "lies within its segment": (store, record) => store.putBlock(POOL, "block", record, withPlace(record, { offset: 1 }), "now"),
  "only as it is written": (store, record) => store.putBlock(POOL, "block", record, withPlace(record, { segment: 0 }), "now"),
  "neither live nor in use": (store, _record, segment) => store.segments.tryToSeal(segment) && store.segments.remove(segment),
  "sealed before it is removed": (store, record, segment) => {
    store.putBlock(POOL, "block", record, undefined, "now");
    return store.segments.remove(segment);
  },
  "numbered before it is durable": ({ journal }) => (journal.commits++, journal.tick()),
  "later than the one before": ({ journal }) => journal.rest().then(() => journal.tables.save([], 1)),
};

for (const [expectation, misuse] of Object.entries(MISUSES)) {
  test(`the store asserts "${expectation}"`, (t) =>
    withStore(scratch(t), async (store) => {
      await putPage(store, "block", bytesFor(1, 5000));
      await store.sync();
      await assert.rejects(
        async () => misuse(store, store.block(POOL, "block"), store.segments.all.get(1)),
        (error) => error instanceof InvariantError && error.message.includes(expectation),
      );
    }));
}

test("a deleted record that Level brings back with its index is damage once it frees its page again", async (t) => {
  const dir = scratch(t);
  await withStore(dir, async (store) => {
    const { db } = store.journal.tables;
    await putPage(store, "block", bytesFor(1, 5000));
    await store.journal.rest();
    const entries = await db.iterator({ lt: "m" }).all();
    store.putBlock(POOL, "block", store.block(POOL, "block"), undefined, "now");
    await store.journal.rest();
    await db.batch(entries.map(([key, value]) => ({ type: "put", key, value })));
  });
  await withStore(dir, (store) => assert.rejects(removeBlock(store, "block"), DamageError));
});

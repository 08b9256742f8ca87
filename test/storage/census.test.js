import assert from "node:assert/strict";
import { test } from "node:test";
import { blocksOf, indexOf } from "../../dist/storage/keys.js";
import { DamageError } from "../../dist/storage/seal.js";
import { bytesFor } from "../support/data.js";
import { GROUP, NAMES, POOL, putPage, scratch, withStore } from "./support.js";

const put = (store, name) => putPage(store, name, bytesFor(name, 10));

function countLookUps(t, store) {
  const { mock } = t.mock.method(store.journal.tables.db, "getSync");
  return () => mock.callCount();
}

test("after a census, Level is seldom asked about an absent block", async (t) => {
  await withStore(scratch(t), async (store) => {
    for (const name of NAMES) await put(store, name);
    await store.journal.rest();
    const lookUps = countLookUps(t, store);
    const askForAbsent = () => NAMES.forEach((name) => assert.equal(store.block(POOL, `not ${name}`, GROUP), undefined));
    askForAbsent();
    assert.equal(lookUps(), 2 * NAMES.length);
    await store.census.take();
    askForAbsent();
    assert.ok(lookUps() <= 2 * NAMES.length + 4);
  });
});

test("a census misses no block, whether it was saved, being saved, unsaved, or made meanwhile", async (t) => {
  await withStore(scratch(t), async (store) => {
    const names = [];
    const putMore = (count) => {
      const more = Array.from({ length: count }, (_, index) => `é\0${names.length + index}`);
      names.push(...more);
      return Promise.all(more.map((name) => put(store, name)));
    };
    for (let round = 0; round < 4; round++) {
      await putMore(600);
      await store.journal.rest();
      await putMore(50);
      const saved = store.journal.rest();
      await store.sync();
      await putMore(50);
      await Promise.all([store.census.take(), putMore(50), saved]);
      await putMore(50);
      for (const name of names) assert.equal(store.census.rulesOut(blocksOf(POOL) + name), false, name);
    }
  });
});

test("a census is taken again when the filter is full, and then forgets deleted blocks", async (t) => {
  await withStore(scratch(t), async (store) => {
    const { census } = store;
    const step = () => census.job.step(new AbortController().signal);
    await step();
    await put(store, "gone");
    store.putBlock(POOL, "gone", store.block(POOL, "gone"), undefined, "now");
    await store.journal.rest();
    await step();
    assert.equal(census.rulesOut(`${blocksOf(POOL)}gone`), false);
    for (let count = 0; count < 2 ** 17; count++) census.noteNew(`passing${count}`);
    await step();
    assert.equal(census.rulesOut(`${blocksOf(POOL)}gone`), true);
  });
});

for (const [lost, first] of Object.entries({ record: "b", "index entry": indexOf(POOL, GROUP) })) {
  test(`a census finds that one ${lost} is lost`, async (t) => {
    await withStore(scratch(t), async (store) => {
      for (const name of NAMES) await put(store, name);
      await store.journal.rest();
      const { db } = store.journal.tables;
      await db.del((await db.keys({ gt: first, limit: 1 }).all())[0]);
      await assert.rejects(store.census.take(), DamageError);
      assert.throws(() => store.block(POOL, "any", GROUP), DamageError);
    });
  });
}

import assert from "node:assert/strict";
import { test } from "node:test";
import { blocksOf, indexOf } from "../../dist/storage/keys.js";
import { DamageError } from "../../dist/storage/seal.js";
import { bytesFor } from "../support/data.js";
import { GROUP, NAMES, POOL, putPage, recordOf, removeBlock, scratch, withStore } from "./support.js";

const put = (store, name) => putPage(store, name, bytesFor(name, 10));

function countLookUps(t, store) {
  const { mock } = t.mock.method(store.journal.tables.db, "getMany");
  return () => mock.callCount();
}

test("with a name filter, Level is seldom asked about an absent block", async (t) => {
  await withStore(scratch(t), async (store) => {
    for (const name of NAMES) await put(store, name);
    await store.journal.rest();
    const lookUps = countLookUps(t, store);
    const askForAbsent = async () => {
      for (const name of NAMES) assert.equal(await recordOf(store, `not ${name}`), undefined);
    };
    await askForAbsent();
    assert.equal(lookUps(), NAMES.length);
    await store.nameFilter.build();
    await askForAbsent();
    assert.ok(lookUps() <= NAMES.length + 2);
  });
});

test("an audit of the index misses no block and raises no false alarm, while blocks come and go", async (t) => {
  await withStore(scratch(t), async (store) => {
    const live = new Set();
    let made = 0;
    const churn = async (count) => {
      const names = Array.from({ length: count }, () => `${bytesFor(made, 2).toString("hex")}é\0${made++}`);
      for (const name of [...live].slice(0, count / 4)) if (live.delete(name)) await removeBlock(store, name);
      await Promise.all(names.map((name) => put(store, name).then(() => live.add(name))));
      await new Promise(setImmediate);
    };
    for (let round = 0; round < 4; round++) {
      await churn(1500);
      await store.journal.rest();
      await churn(40);
      const saved = store.journal.rest();
      await store.sync();
      let isTaken = false;
      const taken = store.nameFilter.build().finally(() => (isTaken = true));
      while (!isTaken) await churn(8);
      await Promise.all([taken, saved]);
      await churn(40);
      for (const name of live) assert.equal(store.nameFilter.rulesOut(blocksOf(POOL) + name), false, name);
    }
  });
});

test("the name filter is built again when it is full, and then forgets deleted blocks", async (t) => {
  await withStore(scratch(t), async (store) => {
    const { nameFilter } = store;
    const step = () => nameFilter.job.step(new AbortController().signal);
    await step();
    await put(store, "gone");
    await removeBlock(store, "gone");
    await store.journal.rest();
    await step();
    assert.equal(nameFilter.rulesOut(`${blocksOf(POOL)}gone`), false);
    for (let count = 0; count < 2 ** 17; count++) nameFilter.note(`passing${count}`, "", 1);
    await step();
    assert.equal(nameFilter.rulesOut(`${blocksOf(POOL)}gone`), true);
  });
});

for (const [lost, first] of Object.entries({ record: "b", "index entry": indexOf(POOL, GROUP) })) {
  test(`a build of the name filter finds that one ${lost} is lost`, async (t) => {
    await withStore(scratch(t), async (store) => {
      for (const name of NAMES) await put(store, name);
      await store.journal.rest();
      const { db } = store.journal.tables;
      await db.del((await db.keys({ gt: first, limit: 1 }).all())[0]);
      await assert.rejects(store.nameFilter.build(), DamageError);
      await assert.rejects(recordOf(store, "any"), DamageError);
    });
  });
}

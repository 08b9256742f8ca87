import assert from "node:assert/strict";
import { test } from "node:test";
import { Tables } from "../../dist/storage/tables.js";
import { bytesUnder } from "../support/damage.js";
import { scratch } from "./support.js";

test("a compaction gives back the space of tables that a scan was reading as it ended", async (t) => {
  const dir = scratch(t);
  const tables = await Tables.open(dir, true);
  const { db } = tables;
  const save = (changes) => tables.save(changes, tables.last.commit + 1);
  const keys = Array.from({ length: 100 }, (_, index) => `b${index}`);
  for (const value of [Buffer.alloc(10_000), null]) await save(keys.map((key) => [key, value]));

  // Each pass has a scan that lasts until it has ended.
  const [open, compactRange] = [db.keys.bind(db), db.compactRange.bind(db)];
  const beginScan = () =>
    new Promise((onBegun) => {
      const holdOpen = (options) => {
        const iterator = open(options);
        return { all: () => new Promise(onBegun).then(() => iterator.all()) };
      };
      t.mock.method(db, "keys", holdOpen, { times: 1 });
      void tables.keys("b", { gte: "b" }, 10);
    });
  t.mock.method(db, "compactRange", async (first, last) => {
    const endScan = first === last ? undefined : await beginScan();
    await compactRange(first, last);
    endScan?.();
  });
  await tables.compact(save);
  const bytes = bytesUnder(dir);
  await db.close();
  assert.ok(bytes < 100_000, `${bytes} bytes are left`);
});

// A folder that a later release has written to. The simulator's scenarios `unknown-in-*` cover the protocol and the map.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { AcceptorState } from "../../dist/protocol/holder/acceptor-state.js";
import { emptySummary } from "../../dist/protocol/holder/group-summary.js";
import { compactionJob } from "../../dist/storage/compaction.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { hasLater, withLater } from "../support/unknown-fields.js";
import { GROUP, pageOf, POOL, putPage, recordOf, removeBlock, scratch, withRecord, withStore } from "./support.js";

const SIZES = { tiny: 100, small: 1000, large: 40_000 };
const CAPACITY_BYTES = 64 << 20;
const STANDING = { pool: POOL, group: GROUP, epoch: 2, slot: 1, tenure: 2, voter: false, floor: "" };

function plant(store, name) {
  const record = store.block(POOL, name);
  const pages = record.pages.map((page) => withLater("StoredPage", { ...page, place: withLater("PageLocation", page.place) }));
  const earlier = withLater("BlockState", { promise: "b", ballot: "b", header: withLater("Header", {}) });
  store.putBlock(POOL, name, record, withLater("BlockRecord", { ...record, pages, earlier }), "now");
}

async function assertKept(store) {
  for (const [name, size] of Object.entries(SIZES)) {
    const BlockRecord = await recordOf(store, name);
    const { earlier: BlockState, pages } = BlockRecord;
    const parts = { BlockRecord, BlockState, Header: BlockState.header, StoredPage: pages[0], PageLocation: pages[0].place };
    for (const [type, part] of Object.entries(parts)) assert.ok(hasLater(type, part), `${type} of the ${name} block`);
    assertSameBytes(await pageOf(store, name), bytesFor(name, size));
  }
}

test("unknown fields outlast restarts, compaction, a new tenure and a salvage", async (t) => {
  const dir = scratch(t);
  const live = (task) => withStore(dir, (store, identity) => task(store, identity).then(() => store.sync()), CAPACITY_BYTES);
  await live(async (store) => {
    store.putGroup(withLater("GroupRecord", { ...STANDING, ...emptySummary() }), "now");
    for (const [name, size] of Object.entries(SIZES)) {
      await putPage(store, name, bytesFor(name, size));
      plant(store, name);
      await putPage(store, "garbage", bytesFor("garbage", 8 * size));
    }
    await removeBlock(store, "garbage");
  });
  await live(async (store) => {
    const segments = () =>
      Promise.all(["small", "large"].map((name) => withRecord(store, name, ({ pages }) => pages[0].place.segment)));
    const before = await segments();
    const job = compactionJob(store, { readPage: (_pool, name) => pageOf(store, name) });
    while ((await job.step(new AbortController().signal)) === "busy");
    for (const segment of await segments()) assert.ok(!before.includes(segment), "a page has not moved");
    const acceptor = new AcceptorState(store, { now: () => 1, elapsed: () => 1 });
    await withRecord(store, "small", () => {
      const { record, save } = acceptor.open(store.group(POOL, GROUP), "small");
      save({ ...record, promise: "c" });
    });
  });
  await live(async (store) => {
    await assertKept(store);
    assert.deepEqual([hasLater("GroupRecord", store.group(POOL, GROUP)), store.group(POOL, GROUP).pending], [true, 1]);
  });
  const path = join(dir, "strewn.json");
  writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path)), damaged: true, later: 7 }));
  await live(assertKept);
  const { damaged, later } = JSON.parse(readFileSync(path));
  assert.deepEqual({ damaged, later }, { damaged: false, later: 7 });
});

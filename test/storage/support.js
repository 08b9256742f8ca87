import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pageChecksum } from "../../dist/protocol/header.js";
import { withBlock } from "../../dist/protocol/holder/pins.js";
import { Folder } from "../../dist/storage/folder.js";
import { openStore } from "../../dist/storage/recovery.js";

export const [POOL, GROUP] = [5, 9];
const quiet = { error() {}, warn() {} };

export function scratch(t) {
  const dir = mkdtempSync(join(tmpdir(), "strewn-test-"));
  t.after(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** Runs a task on the open store of a node that has registered. */
export async function withStore(dir, task, capacityBytes) {
  const folder = await Folder.open(dir, "node");
  let store;
  try {
    store = await openStore(folder, { capacityBytes, onFailure() {} }, quiet);
    await folder.update({ clusterId: "cluster" });
    return await task(store, folder.identity);
  } finally {
    await store?.close();
    await folder.close();
  }
}

/** Runs a task on a block's record, which stays pinned meanwhile. */
export function withRecord(store, name, task) {
  return withBlock(store, { pool: POOL, group: GROUP }, name, () => task(store.block(POOL, name, GROUP)));
}

export function recordOf(store, name) {
  return withRecord(store, name, (record) => record);
}

export function removeBlock(store, name) {
  return withRecord(store, name, (record) => store.putBlock(POOL, name, record, undefined, "now"));
}

export function putPage(store, name, bytes) {
  const checksum = pageChecksum(name, bytes);
  const attach = (place) => {
    const pages = [{ slot: 1, id: "page0001", stamp: "stamp", checksum, place }];
    const record = {
      group: GROUP,
      slot: 1,
      tenure: 0,
      promise: "p",
      ballot: "",
      chosen: false,
      pages,
      pending: true,
      changedAtMs: 1,
    };
    store.putBlock(POOL, name, store.block(POOL, name), record, "now");
  };
  return withRecord(store, name, () => store.writePage(name, bytes, checksum, attach));
}

export function pageOf(store, name) {
  return withRecord(store, name, (record) => {
    const place = record?.pages[0]?.place;
    return place && store.readPage(name, place, 0, place.length);
  });
}

export const NAMES = Array.from({ length: 160 }, (_, index) => `block${index}`);

/** What a kill would leave of an open store's folder. */
export function crashedCopy(t, dir) {
  const copy = scratch(t);
  cpSync(dir, copy, { recursive: true });
  return copy;
}

// How a map's level marks the folder that holds it, and which map wins when levels differ.

import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { LEVEL } from "../../dist/base/release.js";
import { LevelMapStore } from "../../dist/coordinator/map-store.js";
import { ensureNewestMap } from "../../dist/coordinator/restore.js";
import { supersedes } from "../../dist/map/lineage.js";
import { Folder } from "../../dist/storage/folder.js";
import { SILENT, tempFolder } from "../coordinator/support.js";

const NODES = ["a", "b"].map((name, number) => ({ number, name, id: name, address: name, state: "up" }));
const mapOf = (level, epoch = 1) => ({ clusterId: "c", epoch, level, nodes: NODES, pools: [] });
const identityIn = ({ path }) => JSON.parse(readFileSync(join(path, "strewn.json")));

async function open(t, kind = "node") {
  const folder = await Folder.open(join(tempFolder(t), "data"), kind);
  t.after(() => folder.close());
  return folder;
}

for (const write of ["writeMap", "writeProposal"]) {
  test(`${write} marks a folder with the map's level, for good, and stores no map of a level beyond ours`, async (t) => {
    const folder = await open(t);
    await folder[write](mapOf(0));
    assert.equal(identityIn(folder).format, 1);
    await folder[write](mapOf(2));
    assert.equal(identityIn(folder).format, 2);
    await folder[write](mapOf(0));
    await assert.rejects(folder[write](mapOf(LEVEL + 1)), { code: "REFUSED", message: /upgrade Strewn/ });
    assert.equal(identityIn(folder).format, 2);
  });
}

test("a mark and news of damage that are stored at once both last", async (t) => {
  const folder = await open(t);
  await Promise.all([folder.update({ damageId: "found" }), folder.markFor(mapOf(2))]);
  const { format, damageId } = identityIn(folder);
  assert.deepEqual([format, damageId], [2, "found"]);
});

test("a coordinator that cannot mark its folder stores the map nowhere", async (t) => {
  const folder = await open(t, "coordinator");
  const store = await LevelMapStore.open(folder);
  mkdirSync(join(folder.path, "strewn.json.new"));
  await assert.rejects(store.save(mapOf(2), 0), { code: "EISDIR" });
  await store.close();
  const reopened = await LevelMapStore.open(folder);
  assert.equal(await reopened.load().finally(() => reopened.close()), undefined);
  assert.ok(!existsSync(join(folder.path, "map")));
});

test("a map of a lower level is not adopted, whatever its epoch", () => {
  assert.ok(supersedes(mapOf(2, 6), mapOf(0, 5)));
  assert.ok(!supersedes(mapOf(0, 6), mapOf(2, 5)));
});

test("a restore takes the map of the highest level, although an old node has one of a later epoch", async () => {
  const ask = async (address) => ({ map: address === "a" ? mapOf(2, 5) : mapOf(0, 900) });
  let saved;
  const store = { load: async () => undefined, save: async (map) => void (saved = map) };
  const context = { restore: { from: ["b"] }, random: () => 0, log: SILENT };
  await ensureNewestMap(store, { glance: ask, askPatiently: ask }, context);
  assert.equal(saved.level, 2);
});

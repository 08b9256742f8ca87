import assert from "node:assert/strict";
import { chmodSync, chownSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Folder } from "../../dist/storage/folder.js";
import { scratch } from "../cli/support.js";

const NOBODY = 65534;
const isRoot = process.getuid() === 0;

/** Root may read anything, so it runs the task as another user. */
async function withMode(path, mode, task) {
  chmodSync(path, mode);
  if (isRoot) process.seteuid(NOBODY);
  try {
    await task();
  } finally {
    if (isRoot) process.seteuid(0);
    chmodSync(path, 0o700);
  }
}

async function startTwice(dir) {
  const ids = [];
  while (ids.length < 2) {
    const folder = await Folder.open(dir, "node");
    await folder.syncNames().finally(() => folder.close());
    ids.push(folder.identity.id);
  }
  assert.equal(ids[0], ids[1]);
}

test("a server starts in a folder whose parent it may not list, whoever made the folder", async (t) => {
  const parent = scratch(t);
  mkdirSync(join(parent, "given"));
  if (isRoot) chownSync(join(parent, "given"), NOBODY, NOBODY);
  await withMode(parent, 0o111, () => startTwice(join(parent, "given")));
  await withMode(parent, 0o333, () => startTwice(join(parent, "made")));
});

test("a folder that the server may not read is named, with the cure", async (t) => {
  const dir = scratch(t);
  const message = new RegExp(`cannot read the folder ${dir} .*chown`);
  for (const mode of [0o000, 0o111]) await withMode(dir, mode, () => assert.rejects(Folder.open(dir, "node"), { message }));
});

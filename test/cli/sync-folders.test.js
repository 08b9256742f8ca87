// What needs no cluster: syncs between two folders.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { FileReader } from "../../dist/cli/sync/file-reader.js";
import { FolderDestination } from "../../dist/cli/sync/folder-destination.js";
import { FolderSource } from "../../dist/cli/sync/folder-source.js";
import { Records } from "../../dist/cli/sync/records.js";
import { cli, filesIn, scratch } from "./support.js";
import { beforeNext, dataIn, numbered, syncHere } from "./sync-support.js";

const strewn = cli();
const DELETE = { delete: true };

async function synced(t, files) {
  const [from, to] = [scratch(t, files), scratch(t)];
  await syncHere(from, to);
  return [from, to];
}

/** As a program would that keeps a file's size and time. */
function rewrite(path, content) {
  fs.writeFileSync(path, content);
  fs.utimesSync(path, 1e9, 1e9);
}

test("the command copies what differs, deletes only when told, and changes nothing in a dry run", async (t) => {
  const cwd = scratch(t, { "from/a": "1", "from/sub/ü 猫": "22", "from/empty": "", "to/a": "old", "to/gone/\x1bb": "3" });
  fs.chmodSync(join(cwd, "from/a"), 0o600);
  fs.utimesSync(join(cwd, "from/a"), 1e9, 1e9);
  const before = filesIn(cwd);
  assert.equal(
    (await strewn.ok("sync ./from ./to --delete --dry-run", { cwd })).stdout,
    "copy   a\ncopy   empty\ncopy   sub/ü 猫\ndelete gone/\\u001bb\nwould copy 3 keys (3 B), would delete 1, 0 unchanged\n",
  );
  await syncHere(join(cwd, "from"), join(cwd, "new"), { dryRun: true });
  assert.deepEqual([filesIn(cwd), fs.readdirSync(cwd)], [before, ["from", "to"]]);
  assert.equal((await strewn.ok("sync ./from ./to", { cwd })).stdout, "copied 3 keys (3 B), 0 unchanged, 1 only in TO\n");
  const totals = { copied: 0, bytes: 0, unchanged: 3, deleted: 1, extra: 0, leftOut: 0, failed: 0, dryRun: false };
  assert.deepEqual(await strewn.json("sync ./from/ ./to/ --delete", { cwd }), totals);
  assert.deepEqual(dataIn(join(cwd, "to")), filesIn(join(cwd, "from")));
  const { mode, mtimeMs } = fs.statSync(join(cwd, "to/a"));
  assert.deepEqual([mode & 0o777, mtimeMs, fs.existsSync(join(cwd, "to/gone"))], [0o600, 1e12, false]);
  assert.equal((await syncHere(join(cwd, "to"), join(cwd, "from"))).copied, 0, "on the way back");
});

test("a spelling with two readings is refused, and a ticket is not shown", async (t) => {
  const cwd = scratch(t, { "photos/a": "a", "other/a": "b" });
  const refusals = {
    "sync photos ./other": /could be a folder here or a pool; write "\.\/photos" or "pool:photos"/,
    "sync ./other photos/new": /could be a folder here or a pool/,
    "sync ./photos strewn://hush@127.0.0.1:1": /^(?!.*hush).*TO is neither/,
    "sync ./photos ./other --to-address 127.0.0.1:1": /TO is a folder/,
    "sync ./photos pool:other --to-token-file token": /no address/,
    "sync ./photos other --to-ticket-file photos/a": /--to-ticket-file photos\/a holds no ticket/,
    "sync ./photos ./other --max-delete 1": /give both/,
  };
  await Promise.all(Object.entries(refusals).map(([line, message]) => strewn.fails(line, 2, message, { cwd })));
  assert.deepEqual(filesIn(cwd), { "photos/a": "a", "other/a": "b" });
});

test("folders that overlap, or are not there, are refused", async (t) => {
  const dir = scratch(t, { "a/b/file": "1", "a2/file": "2" });
  fs.symlinkSync(join(dir, "a/b"), join(dir, "link"));
  for (const pair of ["a a", "a a/b", "a/b a", "a a/new", "link a", "a link/new"])
    await assert.rejects(syncHere(...pair.split(" ").map((name) => join(dir, name)), DELETE), /inside the other/, pair);
  await assert.rejects(syncHere(join(dir, "absent"), join(dir, "a"), DELETE), /cannot read the folder/);
  await assert.rejects(syncHere(join(dir, "a"), join(dir, "disk/backup")), /mount its disk/);
  await assert.rejects(syncHere(join(dir, "a"), join(dir, "a2/file")), /is no folder/);
  assert.equal((await syncHere(join(dir, "a"), join(dir, "a2"))).copied, 1);
});

test("a change that keeps size and time is seen, on either side", async (t) => {
  const [from, to] = [scratch(t), scratch(t)];
  const changes = [
    [from, "one", "one"],
    [from, "two", "two"],
    [to, "bad", "two"],
  ];
  for (const [side, content, expected] of changes) {
    rewrite(join(side, "a"), content);
    assert.deepEqual([(await syncHere(from, to)).copied, dataIn(to)], [1, { a: expected }]);
  }
});

test("a file is read only once a further change would move its times", async (t) => {
  const path = join(scratch(t, { a: "a" }), "a");
  const second = Math.floor(Date.now() / 1000) - 1;
  fs.utimesSync(path, second, second);
  const readAtMs = await FileReader.using(path, new AbortController().signal, async () => Date.now());
  assert.ok(readAtMs >= (second + 2) * 1000, "FAT counts in steps of two seconds");
});

test("a file that changes while it is read is read again, and never copied in part", async (t) => {
  const [from, to] = await synced(t, { a: "old" });
  const path = join(from, "a");
  const { chunks } = FileReader.prototype;
  let changesLeft = Infinity;
  t.mock.method(FileReader.prototype, "chunks", async function* () {
    for await (const chunk of chunks.call(this)) {
      if (changesLeft-- > 0) fs.appendFileSync(path, "+");
      yield chunk;
    }
  });
  fs.writeFileSync(path, "new");
  const { notes, exitCode } = await syncHere(from, to);
  assert.deepEqual([exitCode, dataIn(to)], [1, { a: "old" }]);
  assert.match(notes, /changed while it was read/);
  changesLeft = 1;
  assert.deepEqual([(await syncHere(from, to)).exitCode, dataIn(to)], [0, filesIn(from)]);
});

test("--delete refuses a source that looks unmounted or mistyped, before it copies", async (t) => {
  const files = { ...numbered(12), ...numbered(11, "disk/") };
  const [from, to] = await synced(t, files);
  await assert.rejects(syncHere(scratch(t), scratch(t, { only: "copy" }), DELETE), /is empty/);
  await assert.rejects(syncHere(scratch(t, { 0: "wrong" }), to, DELETE), /22 of the 23 keys.*more than half.*--max-delete 22/);
  fs.rmSync(join(from, "disk"), { recursive: true });
  fs.mkdirSync(join(from, "disk/lost+found"), { recursive: true });
  await assert.rejects(syncHere(from, to, DELETE), /"disk\/" of FROM is empty/);
  await assert.rejects(syncHere(from, to, { ...DELETE, maxDelete: 10 }), /more than --max-delete/);
  assert.deepEqual(dataIn(to), files);
  assert.equal((await syncHere(from, to, { ...DELETE, maxDelete: 11 })).deleted, 11);
});

test("nothing is deleted after a listing or a read that failed", async (t) => {
  const [from, to] = await synced(t, { a: "a", old: "old" });
  fs.renameSync(join(from, "old"), join(from, "new"));
  beforeNext(t, FolderSource, "read", () => Promise.reject(new Error("input/output error")));
  const { deleted, failed, notes } = await syncHere(from, to, DELETE);
  assert.deepEqual([deleted, failed], [0, 1]);
  assert.match(notes, /skipped "new"[^]*nothing was deleted/);
  // Not even root can read a folder whose path is too long, so this one is made in two halves.
  const half = Array(12).fill("d".repeat(200)).join("/");
  const lower = scratch(t);
  for (const dir of [from, lower]) fs.mkdirSync(join(dir, half), { recursive: true });
  fs.renameSync(lower, join(from, half, "lower"));
  const listed = await syncHere(from, to, DELETE).finally(() => fs.renameSync(join(from, half, "lower"), lower));
  assert.match(listed.notes, /cannot read the folder/);
  assert.deepEqual([listed.exitCode, dataIn(to)], [1, { a: "a", new: "old", old: "old" }]);
});

test("what lies behind a link, or comes back during the sync, is not deleted", async (t) => {
  const [from, to] = await synced(t, { a: "a", "linked/b": "b", back: "c" });
  fs.rmSync(join(from, "back"));
  fs.rmSync(join(from, "linked"), { recursive: true });
  fs.symlinkSync("/nowhere", join(from, "linked"));
  beforeNext(t, FolderDestination, "prepare", () => fs.writeFileSync(join(from, "back"), "c"));
  const { deleted, extra, leftOut, notes } = await syncHere(from, to, DELETE);
  assert.deepEqual([deleted, extra, leftOut], [0, 2, 1]);
  assert.match(notes, /left out ".*linked"/);
});

test("a side that is unmounted during the sync ends it", async (t) => {
  for (const side of [0, 1]) {
    const sides = await synced(t, { a: "a", b: "b" });
    const away = join(scratch(t), "away");
    if (side === 0) fs.rmSync(join(sides[0], "b"));
    else fs.writeFileSync(join(sides[0], "c"), "c");
    beforeNext(t, FolderDestination, side === 0 ? "prepare" : "write", () => {
      fs.renameSync(sides[side], away);
      fs.mkdirSync(sides[side]);
    });
    await assert.rejects(syncHere(...sides, DELETE), /unmounted or moved/);
    assert.deepEqual(dataIn(sides[1]), side === 0 ? { a: "a", b: "b" } : {});
  }
});

test("a file that is written to TO during the sync is neither replaced nor deleted", async (t) => {
  const [from, to] = await synced(t, { changed: "1", gone: "2", kept: "3" });
  const meddle = (name) => () => fs.writeFileSync(join(to, name), "theirs");
  fs.rmSync(join(from, "gone"));
  beforeNext(t, FolderDestination, "prepare", meddle("gone"));
  assert.equal((await syncHere(from, to, DELETE)).failed, 1);
  for (const name of ["changed", "new"]) {
    fs.writeFileSync(join(from, name), "ours");
    beforeNext(t, Records, "append", meddle(name));
    assert.equal((await syncHere(from, to)).failed, 1);
    assert.equal(dataIn(to)[name], "theirs");
    await syncHere(from, to);
  }
  assert.equal(dataIn(to).gone, "theirs");
});

test("a file and a folder swap places with --delete, and no link in TO is followed", async (t) => {
  const [, to] = await synced(t, { a: "file", "b/c": "in a folder" });
  const [from, outside] = [scratch(t, { "a/c": "1", b: "2" }), scratch(t)];
  assert.match((await syncHere(from, to)).notes, /in the way; move it, or add --delete/);
  assert.deepEqual(dataIn(to), { a: "file", "b/c": "in a folder" });
  assert.deepEqual([(await syncHere(from, to, DELETE)).exitCode, dataIn(to)], [0, filesIn(from)]);
  fs.symlinkSync(outside, join(to, "link"));
  assert.deepEqual([(await syncHere(scratch(t, { "link/x": "x" }), to)).failed, filesIn(outside)], [1, {}]);
});

test("a file of a backup that has rotted, or whose record is damaged, is not restored", async (t) => {
  const [from, backup] = await synced(t, { a: "good", b: "good" });
  const path = join(backup, ".strewn-sync");
  const lines = fs.readFileSync(path, "utf8").trim().split("\n").sort();
  // Rot changes no time, which a test cannot imitate, so the checksum changes instead.
  fs.writeFileSync(path, `${lines[0].replace(/"sha256":"./, '"sha256":"x')}\n${lines[1].slice(0, 40)}`);
  const restored = scratch(t);
  const { notes, exitCode } = await syncHere(backup, restored);
  assert.match(notes, /skipped "a": .* is damaged/);
  assert.match(notes, /skipped "b": .* damaged line/);
  assert.deepEqual([exitCode, filesIn(restored)], [1, {}]);
  fs.writeFileSync(path, lines[0].replace('"format":1', '"format":2'));
  await assert.rejects(syncHere(from, backup), /newer Strewn/);
});

test("a file that has rotted in a copy of a backup is not restored either", async (t) => {
  const [from, backup] = await synced(t, { a: "good" });
  const copy = join(scratch(t), "copy");
  execFileSync("cp", ["-pR", backup, copy]);
  fs.writeFileSync(join(copy, "a"), "Xood");
  execFileSync("touch", ["-r", join(backup, "a"), join(copy, "a")]);
  assert.match((await syncHere(copy, from)).notes, /skipped "a": .* is damaged/);
  assert.deepEqual(dataIn(from), { a: "good" });
});

test("a second sync to the same folder is refused while the first runs", { skip: process.platform !== "linux" }, async (t) => {
  const [from, to] = [scratch(t, { a: "a" }), scratch(t)];
  beforeNext(t, FolderDestination, "prepare", () => strewn.fails(["sync", from, to], 1, /another sync is writing/));
  assert.equal((await syncHere(from, to)).copied, 1);
});

test("a sync that is killed resumes, and each file that it wrote has its record", async (t) => {
  const [from, to] = [scratch(t, numbered(150)), scratch(t)];
  const env = { NODE_OPTIONS: `--import=${new URL("kill-after.js", import.meta.url)}`, KILL_AFTER: "40" };
  assert.equal((await strewn.start(["sync", from, to], { env }).ended).code, "SIGKILL");
  const whole = Object.keys(dataIn(to)).filter((name) => !name.endsWith(".part")).length;
  assert.ok(whole >= 40 && whole < 150);
  const { copied, unchanged } = await syncHere(from, to);
  assert.deepEqual([copied, unchanged, dataIn(to)], [150 - whole, whole, filesIn(from)]);
});

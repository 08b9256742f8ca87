import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { DiskMonitor } from "../../dist/node/disk-monitor.js";
import { monitoredDisk } from "../../dist/node/monitored-disk.js";
import { Folder } from "../../dist/storage/folder.js";
import { FolderLostError } from "../../dist/storage/folder-watch.js";
import { openStore } from "../../dist/storage/recovery.js";
import { DamageError } from "../../dist/storage/seal.js";
import { tempFolder } from "../coordinator/support.js";

const log = { info() {}, warn() {}, error() {} };

function monitorOf(overrides = {}) {
  const state = { now: 0, probes: 0, stalledMs: 0, unreadable: 0, isOpen: true };
  const disk = {
    inspect: async () => undefined,
    probe: async () => (state.probes++, true),
    commit: async () => state.isOpen,
    stalledMs: () => state.stalledMs,
    unreadablePages: () => state.unreadable,
    isCompared: () => false,
    ...overrides,
  };
  const monitor = new DiskMonitor(disk, { elapsed: () => state.now }, log);
  const look = async () => {
    state.now += 1000;
    await monitor.job.step();
    return monitor.report().fault;
  };
  const secondsUntilWell = async () => {
    for (let seconds = 1; seconds < 10_000; seconds++) if (!(await look())) return seconds;
    return Infinity;
  };
  return { state, monitor, look, secondsUntilWell };
}

test("each relapse makes the probation longer, up to an hour, and a store that does not open never ends it", async () => {
  const { state, monitor, secondsUntilWell } = monitorOf();
  const probations = [];
  for (let relapses = 0; relapses < 8; relapses++) {
    for (let repeats = 0; repeats < 3; repeats++) monitor.noteFailure(new Error("EIO"));
    probations.push(await secondsUntilWell());
  }
  assert.deepEqual(probations, [2, 8, 32, 128, 512, 2048, 3600, 3600]);
  monitor.noteFailure(new Error("EIO"));
  state.isOpen = false;
  assert.equal(await secondsUntilWell(), Infinity);
});

test("each fault has its cause, and a little damage or a few bad pages are none", async () => {
  const causeAfter = async (act) => {
    const fixture = monitorOf();
    act(fixture);
    return fixture.look();
  };
  const damage = (times) => (fixture) => Array.from({ length: times }, () => fixture.monitor.noteFailure(new DamageError("x")));
  const failure = (error) => (fixture) => fixture.monitor.noteFailure(error);
  assert.equal(await causeAfter(damage(2)), "");
  assert.equal(await causeAfter(damage(3)), "damage");
  assert.equal(await causeAfter(({ state }) => (state.unreadable = 64)), "");
  assert.equal(await causeAfter(({ state }) => (state.unreadable = 65)), "reads");
  assert.equal(await causeAfter(({ state }) => (state.stalledMs = 5001)), "stall");
  assert.equal(await causeAfter(failure(new Error("IO error: 000003.log: Read-only file system"))), "read-only");
  assert.equal(await causeAfter(failure(new Error("EIO: i/o error, fdatasync"))), "writes");
  const readOnly = monitorOf({ inspect: () => Promise.reject(Object.assign(new Error("no"), { code: "EROFS" })) });
  assert.equal(await readOnly.look(), "read-only");
});

test("a disk is probed at the start, and then only when a request is slow", async () => {
  const { state, monitor, look } = monitorOf();
  for (let looks = 0; looks < 5; looks++) await Promise.resolve(monitor.sample(Promise.resolve())).then(look);
  assert.equal(state.probes, 1);
  monitor.sample(new Promise(() => undefined));
  await look();
  assert.equal(state.probes, 2);
});

const LOSSES = {
  unmounted: (dir) => [renameSync(dir, `${dir}.old`), mkdirSync(dir)],
  emptied: (dir) => readdirSync(dir).forEach((name) => rmSync(join(dir, name), { recursive: true })),
  "replaced by a copy": (dir) => [renameSync(dir, `${dir}.old`), cpSync(`${dir}.old`, dir, { recursive: true })],
};

for (const [how, lose] of Object.entries(LOSSES)) {
  test(`a folder that is ${how} stops its store, and is never written to again`, async (t) => {
    const dir = join(tempFolder(t), "node");
    const folder = await Folder.open(dir, "node");
    const options = { onFailure() {} };
    const store = await openStore(folder, options, log);
    t.after(() => store.close().then(() => folder.close()));
    const disk = monitoredDisk({ path: dir, watch: await folder.watch(), store: () => store });
    await disk.inspect();
    assert.ok((await disk.probe()) && (await disk.commit()));
    lose(dir);
    const left = readdirSync(dir);
    await assert.rejects(disk.inspect(), FolderLostError);
    await assert.rejects(store.journal.tick(), FolderLostError);
    await assert.rejects(folder.update({ damaged: true }), FolderLostError);
    await assert.rejects(openStore(folder, options, log), FolderLostError);
    assert.deepEqual(readdirSync(dir), left);
  });
}

test("a store whose segments are removed stops as damaged", async (t) => {
  const folder = await Folder.open(tempFolder(t), "node");
  const store = await openStore(folder, { onFailure() {} }, log);
  t.after(() => store.close().then(() => folder.close()));
  rmSync(join(folder.path, "segments"), { recursive: true });
  await monitoredDisk({ path: folder.path, watch: await folder.watch(), store: () => store }).inspect();
  await assert.rejects(store.journal.tick(), DamageError);
});

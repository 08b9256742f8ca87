import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { Level } from "level";
import { FileLayer, FIRST_DESCRIPTOR, ROOT } from "./file-layer.js";
import { LevelLayer } from "./level-layer.js";
import { Machine } from "./machine.js";

const OF_PATHS = ["readFile", "stat", "statfs", "readdir", "mkdir", "rename", "rm"];
const OF_DESCRIPTORS = ["read", "write", "ftruncate", "fsync", "fdatasync"];
const OF_LEVEL = ["open", "close", "get", "getMany", "iterator", "keys", "batch", "compactRange"];
let files;

const isOurs = (target) => (typeof target === "number" ? target >= FIRST_DESCRIPTOR : String(target).startsWith(ROOT));

function divert(owner, name, ours, isTaken = (_self, target) => isOurs(target)) {
  const real = owner[name];
  owner[name] = function (...args) {
    return (isTaken(this, args[0]) ? ours : real).apply(this, args);
  };
}

// For good, and before the store is loaded, which keeps some of these functions in constants.
// Calls that would block the event loop are not diverted, and so fail.
for (const name of OF_PATHS) divert(fs.promises, name, (...args) => files.later(files[name](...args)));
for (const name of [...OF_DESCRIPTORS, "open"]) {
  divert(fs, name, (...args) => {
    const done = args.pop();
    files.later(files[name](...args)).then((result) => done(null, result), done);
  });
}
divert(fs, "close", (fd, done) => void (async () => files.close(fd))().then(() => done(null), done));
divert(fs.promises, "open", async (path, flags) => {
  const fd = await files.later(files.open(path, flags));
  return {
    writeFile: (content) => files.later(files.writeAll(fd, content)),
    sync: () => files.later(files.fsync(fd)),
    close: async () => files.close(fd),
  };
});
syncBuiltinESMExports();

const layers = new WeakMap();
for (const name of OF_LEVEL) {
  const ours = function (...args) {
    if (!layers.has(this)) layers.set(this, new LevelLayer(files, this.location));
    return layers.get(this)[name](...args);
  };
  divert(Level.prototype, name, ours, (db) => isOurs(db.location));
}
divert(Level, "repair", (location) => new LevelLayer(files, location).repair());

/** Runs a task with a new machine under ROOT, on that machine's clock. One at a time. */
export async function withMachine(random, task) {
  const machine = new Machine(random);
  const { setTimeout, clearTimeout } = globalThis;
  files = new FileLayer(machine);
  globalThis.setTimeout = (run, ms) => machine.after(ms, run);
  globalThis.clearTimeout = (event) => event && (event.run = () => undefined);
  performance.now = () => machine.now;
  try {
    return await task(machine);
  } finally {
    Object.assign(globalThis, { setTimeout, clearTimeout });
    delete performance.now;
  }
}

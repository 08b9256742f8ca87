const bug = (name, file, find, replace, pattern) => ({
  name,
  file: `src/storage/${file}.ts`,
  find,
  replace,
  test: "test/storage/shared-process.test.js",
  pattern,
});

export default [
  bug("a thread's batches are not synced", "level-worker", "batch.write(options)", "batch.write({ sync: false })", "syncs each"),
  bug("a thread drops deletions", "level-worker", "batch.del(keys[at])", "void 0", "outlasts a crash"),
  bug("a thread mixes values up", "level-worker", "offset += length ?? 0;", "", "outlasts a crash"),
  bug("a thread drops an error's cause", "level-worker", "cause ? failureOf(cause) : undefined", "undefined", "salvaged"),
  bug(
    "a thread does not repair",
    "database",
    'LevelThread.forDatabase(path).call("repair", path)',
    "Promise.resolve()",
    "salvaged",
  ),
  bug("a process opens one folder by two paths", "lock", "const key = `${dev}:${ino}`;", "const key = path;", "another path"),
  bug("a disk's Level runs on the event loop", "database", "isProcessShared() ? new", "false ? new", "with its mutex held"),
  bug(
    "disks share LevelDB's compaction thread",
    "private-addons",
    "dlopen(module, copy,",
    "dlopen(module, path,",
    "in a compaction",
  ),
  bug("a disk's reads take the others' threads", "read-queue", "isProcessShared() ?", "false ?", "many files"),
  bug("measuring a disk takes the others' threads", "space", "STATS_AT_ONCE = 4", "STATS_AT_ONCE = Infinity", "many files"),
];

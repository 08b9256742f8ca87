const folders = (pattern) => ({ test: "test/cli/sync-folders.test.js", pattern });
const pools = (pattern) => ({ test: "test/cli/sync.test.js", pattern });
const bug = (name, file, find, replace, test) => ({ name, file: `src/cli/sync/${file}.ts`, find, replace, ...test });

const suspicious = folders("looks unmounted");
const afterFailure = folders("nothing is deleted");
const meddling = folders("written to TO");
const spared = folders("behind a link");
const unmounted = folders("unmounted during");
const spoiled = folders("has rotted");
const busy = pools("changes during the sync");
const remade = pools("made anew");

export default [
  bug("a name that is also a folder's is taken for a pool", "place", "&& isFolder(pool)", "&& false", folders("two readings")),
  bug("a folder is synced into one that holds it", "sync", " || to.contains(from)", "", folders("overlap")),
  bug("a folder is synced into one inside it", "sync", "(await from.contains(to)) || ", "", folders("overlap")),
  bug("a file's time of change is ignored", "file-reader", ":${stats.ctimeNs}", "", folders("keeps size and time")),
  bug("a file is read within its clock's tick", "file-reader", "await outwaitTick(stats);", "", folders("further change")),
  bug(
    "a file that changes while it is read is copied",
    "file-reader",
    "fingerprintOf(await this.handle.stat({ bigint: true })) !== fingerprintOf(this.stats)",
    "false",
    folders("while it is read"),
  ),
  bug("an empty source empties TO", "plan", "extra > 0 && copies + unchanged === 0", "false", suspicious),
  bug("a mistyped source empties most of TO", "plan", "extra > held / 2", "false", suspicious),
  bug("an unmounted disk inside FROM is deleted from TO", "plan", "count > UNSUSPICIOUS_DELETES_MAX", "false", suspicious),
  bug("--max-delete is no limit", "plan", "extra > deletesMax", "false", suspicious),
  bug(
    "a sync deletes after a failed copy",
    "transfer",
    "done.failed + from.troubles.length",
    "from.troubles.length",
    afterFailure,
  ),
  bug("a sync deletes after a failed listing", "transfer", "done.failed + from.troubles.length", "done.failed", afterFailure),
  bug("a key that is back in FROM is deleted", "transfer", "if (!(await this.from.lacks(listed.key))) return;", "", spared),
  bug("what lies behind a link is deleted", "folder-source", "this.scan.special.has(path)", "!path", spared),
  bug("an unmounted folder goes unnoticed", "folder-root", "(await identityOf(this.path)) === this.identity", "true", unmounted),
  bug("another's new file is deleted", "folder-destination", "await this.checkAsListed(listed, listed);", "", meddling),
  bug(
    "another's new file is replaced",
    "folder-destination",
    "await this.checkAsListed(spot, listed);\n        await rename",
    "await rename",
    meddling,
  ),
  bug("a file has its name before its record", "folder-destination", "await records.append(record);", "", folders("is killed")),
  bug("a rotten file is restored", "folder-source", "record ? verified(file, record) : file.chunks()", "file.chunks()", spoiled),
  bug("a file is restored without its damaged record", "folder-source", "records.damagedLines > 0", "false", spoiled),
  bug(
    "rot in a copy of a backup is restored",
    "folder-source",
    " ?? records.ofUnedited(name, stats)",
    "",
    folders("in a copy of a backup"),
  ),
  bug("two syncs write to one folder", "sync", "await to.lock()", "undefined", folders("second sync")),
  bug("pools that overlap are synced", "pool-side", "return isSamePool &&", "return false &&", pools("overlap")),
  bug("another's put to TO is replaced", "pool-side", "{ ...condition, metadata", "{ metadata", busy),
  bug("another's put to TO is deleted", "pool-side", "{ ifVersion: version, signal", "{ signal", busy),
  bug("a pool that is made anew empties TO", "pool-side", "(await this.pool.entry()).id === this.ids.pool", "true", remade),
  bug("a key leads out of the backup folder", "records", "isSafeName(name) && ", "", pools("whatever the keys")),
  bug("a volume is left out with exit code 0", "sync", "if (skipVolumes) note", "if (true) note", pools("volumes are named")),
  {
    name: "a copy of an object that the SDK put gets another ETag",
    file: "src/gateway/s3/attributes.ts",
    find: "etag: etagOf(object).slice(1, -1), ",
    replace: "",
    ...pools("whatever the keys"),
  },
  {
    name: "the other cluster is sent this one's token",
    file: "src/cli/commands/sync.ts",
    find: "process.env.STREWN_TO_TOKEN?.trim() : token",
    replace: "(process.env.STREWN_TO_TOKEN?.trim() ?? token) : token",
    ...pools("own token"),
  },
  {
    name: "rm -r empties a pool whatever the answer",
    file: "src/cli/commands/rm.ts",
    find: 'throw new StrewnError("ABORTED", "nothing was deleted");',
    replace: "return;",
    test: "test/cli/objects.test.js",
    pattern: "asks first",
  },
];

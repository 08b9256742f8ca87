// No two files share a key, no two keys share a file, and nothing is left out or guessed in silence.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { TestCluster } from "../support/cluster.js";
import { cli, filesIn, launch, MAIN, scratch, succeeds } from "./support.js";

const cluster = await TestCluster.start({ t: { after }, nodes: 1, pools: { default: "x1" } });
const env = { STREWN_ADDRESS: cluster.address };
const strewn = cli({ env });
const pool = cluster.pool();
const onLinux = { skip: process.platform !== "linux" && "needs Linux" };
const latin1 = (dir, name) => Buffer.concat([Buffer.from(`${dir}/`), Buffer.from(name, "latin1")]);
/** Node can pass on only UTF-8, so a shell makes `$CAFE`, which is Latin-1. */
const inShell = (line, cwd) =>
  launch("sh", ["-c", `CAFE=$(printf 'caf\\351'); ${line}`, "sh", process.execPath, MAIN], { env, cwd });

async function stored(prefix) {
  const values = {};
  for await (const { key } of pool.list({ prefix })) values[key.slice(prefix.length)] = String((await pool.get(key)).body);
  return values;
}

test("a put to a folder or a pool adds the file's name", async (t) => {
  const cwd = scratch(t, { "top-a": "A", "sub/top-b": "B" });
  assert.match((await strewn.ok("put default/docs/ top-a", { cwd })).stdout, /^stored default\/docs\/top-a /);
  const lines = [
    "put default/docs/ sub/top-b",
    "put default/ top-a",
    "put default sub/top-b",
    "volume import default/vms/ top-a",
  ];
  await Promise.all(lines.map((line) => strewn.ok(line, { cwd })));
  assert.deepEqual(await stored("docs/"), { "top-a": "A", "top-b": "B" });
  assert.deepEqual(await stored("top-"), { a: "A", b: "B" });
  assert.equal((await pool.openVolume("vms/top-a")).size, 1);
});

test("a key that ends in a slash takes no data without a name, and can still be fetched and deleted", async (t) => {
  const cwd = scratch(t);
  await pool.put("slash/", "old");
  await strewn.fails("put default/slash/ -", 2, /input has no name/, { input: "new" });
  await strewn.fails("volume import default/slash/ - --size 1k", 2, /input has no name/, { input: "new" });
  assert.match((await inShell('echo new | "$@" put default/slash/ /dev/stdin').ended).stderr, /input has no name/);
  await strewn.fails("get default/slash/ .", 2, /give the file's name/, { cwd });
  await strewn.fails("get -r default/slash .", 1, /skipped "slash\/"/, { cwd });
  await strewn.ok("get default/slash/ named", { cwd });
  assert.deepEqual(filesIn(cwd), { named: "old" });
  await strewn.ok("rm default/slash/");
  await strewn.ok("put default/slash/marker/ -");
  assert.deepEqual(await stored("slash/"), { "marker/": "" });
});

test("put -r names all that it leaves out, stores the rest, and fails", onLinux, async (t) => {
  const long = `${`${"d".repeat(250)}/`.repeat(5)}far`;
  const cwd = scratch(t, { good: "good", "caf\ufffd": "twin", "dir\ufffd/in": "twin", [long]: "x", secret: "x" });
  writeFileSync(latin1(cwd, "caf\xe9"), "original");
  writeFileSync(latin1(cwd, "\x1b[2J\x9b"), "x");
  mkdirSync(latin1(cwd, "dir\xe9"));
  writeFileSync(latin1(cwd, "dir\xe9/in"), "original");
  symlinkSync("good", join(cwd, "link"));
  execFileSync("mkfifo", [join(cwd, "pipe")]);
  mkdirSync(join(cwd, "closed"), 0);
  chmodSync(join(cwd, "secret"), 0);
  // Root reads any file, unless it gives that right up.
  const asUser = process.getuid() === 0 ? "setpriv --bounding-set -dac_override,-dac_read_search" : "";
  const { code, stdout, stderr } = await inShell(`${asUser} "$@" put -r default/tree .`, cwd).ended;
  chmodSync(join(cwd, "closed"), 0o700);
  const named = ['caf\\xe9"', '\\u001b[2J\\x9b"', 'dir\\xe9"', '"link"', '"pipe"', long, '"closed"', '"secret"'];
  for (const name of named) assert.ok(stderr.includes(name), `${name} in ${stderr}`);
  assert.doesNotMatch(stderr.replaceAll("\n", ""), /\p{Cc}/u);
  assert.equal(code, 1);
  // The link and the pipe are no files, and do not count.
  assert.match(stdout, new RegExp(`; ${named.length - 2} failed`));
  assert.deepEqual(await stored("tree/"), {
    good: "good",
    "caf\ufffd": "twin",
    "dir\ufffd/in": "twin",
  });
});

test("put -r names a link that it leaves out, and still succeeds", async (t) => {
  const cwd = scratch(t, { file: "x" });
  symlinkSync("file", join(cwd, "link"));
  assert.match((await strewn.ok("put -r default/linked .", { cwd })).stderr, /left out "link"/);
  assert.deepEqual(await stored("linked/"), { file: "x" });
});

test("an argument or variable that is not UTF-8 is not taken for its twin with U+FFFD", onLinux, async (t) => {
  const cwd = scratch(t, { "caf\ufffd": "twin" });
  await strewn.ok("put default/args/caf\ufffd caf\ufffd", { cwd });
  const lines = {
    '"$@" rm "default/args/$CAFE"': /argument "default\/args\/caf\\xe9" is not UTF-8/,
    '"$@" put default/args/other "$CAFE" --json': /^{"error":{"code":"INVALID_ARGUMENT".* is not UTF-8/,
    'STREWN_TOKEN_FILE="$CAFE" "$@" ls': /STREWN_TOKEN_FILE is not UTF-8/,
  };
  for (const [line, message] of Object.entries(lines)) {
    const { code, stderr } = await inShell(line, cwd).ended;
    assert.match(stderr, message);
    assert.equal(code, 2);
  }
  assert.deepEqual(await stored("args/"), { "caf\ufffd": "twin" });
});

test("get, in a folder whose name is not UTF-8, does not write to that folder's twin", onLinux, async (t) => {
  const cwd = scratch(t, { "caf\ufffd/out": "twin" });
  mkdirSync(latin1(cwd, "caf\xe9"));
  writeFileSync(latin1(cwd, "caf\xe9/out"), "old");
  symlinkSync(latin1(cwd, "caf\xe9/out"), join(cwd, "link"));
  await pool.put("fetched", "new");
  await strewn.fails("get default/fetched link", 2, /caf\\xe9\/out", which is not UTF-8/, { cwd });
  await succeeds(inShell('cd "$CAFE" && "$@" get default/fetched out', cwd));
  assert.deepEqual(
    [latin1(cwd, "caf\xe9/out"), join(cwd, "caf\ufffd/out")].map((path) => readFileSync(path, "utf8")),
    ["new", "twin"],
  );
});

test("get -r does not let two keys share a file where case is ignored", async (t) => {
  const cwd = scratch(t, { "out/other": "old" });
  for (const name of ["README", "Readme", "readme", "other"]) await pool.put(`case/${name}`, name);
  const options = { cwd, env: { NODE_OPTIONS: `--import=${new URL("ignore-case.js", import.meta.url)}` } };
  const { stdout, stderr } = await strewn.fails("get -r default/case out", 1, /for the file of another key/, options);
  const { readme: winner, ...rest } = filesIn(join(cwd, "out"));
  const skipped = [...stderr.matchAll(/skipped "case\/(\w+)"/g)].map(([, name]) => name);
  assert.deepEqual([[winner, ...skipped].sort(), rest], [["README", "Readme", "readme"], { other: "other" }]);
  assert.match(stdout, /fetched 2 files .*; 2 failed/);
});

test("a setting with two readings changes nothing", async () => {
  const before = await strewn.json("config");
  await strewn.fails("config --scrub-interval 1M", 2, /Write 30d for a month/);
  await strewn.fails("config --rebuild-rate 100Mb/s", 2, /may mean bits/);
  await strewn.fails("plan --nodes 7 --capacity 1,5TB", 2, /Write 1.5TB/);
  assert.deepEqual(await strewn.json("config --rebuild-rate 100MB/s"), { ...before, rebuildBytesPerSecond: 100e6 });
});

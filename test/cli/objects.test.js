import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync, watch } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipWithout } from "../support/tools.js";
import { cli, filesIn, launch, MAIN, scratch, succeeds } from "./support.js";

const cluster = await TestCluster.start({ t: { after }, nodes: 3, pools: { default: "2+1" } });
const env = { STREWN_ADDRESS: cluster.address };
const strewn = cli({ env });
const pool = cluster.pool();
const BIG = bytesFor("big", 9_000_001);
await pool.put("big", BIG);

test("a file goes in and comes back, with its metadata", async (t) => {
  const cwd = scratch(t, { in: BIG, out: "old" });
  chmodSync(join(cwd, "out"), 0o640);
  const stored = await strewn.json("put default/dir/file in -m owner=ops --metadata note=a=b", { cwd });
  assert.deepEqual([stored.size, stored.metadata], [BIG.length, { owner: "ops", note: "a=b" }]);
  assert.deepEqual(await strewn.json("stat default/dir/file"), await pool.stat("dir/file"));
  assert.equal((await strewn.ok("get default/dir/file out", { cwd })).stderr, "", "no progress off a terminal");
  await strewn.ok("get default/dir/file .", { cwd });
  assert.deepEqual(readdirSync(cwd), ["file", "in", "out"]);
  for (const name of ["file", "out"]) assertSameBytes(readFileSync(join(cwd, name)), BIG);
  assert.equal(statSync(join(cwd, "out")).mode & 0o777, 0o640);
});

test("- is standard input and output, whole or by range", async () => {
  await strewn.ok("put default/piped -", { input: BIG });
  assertSameBytes((await strewn.ok("get default/piped - --json")).bytes, BIG);
  const { bytes } = await strewn.ok(["get", "default/piped", "--offset", "4 mb", "--length", "1MiB"]);
  assertSameBytes(bytes, BIG.subarray(4e6, 4e6 + (1 << 20)));
  await strewn.ok("put default/empty -");
  assert.equal((await pool.stat("empty")).size, 0);
});

test("conditions guard put, get and rm", async () => {
  const { version } = await strewn.json("put default/guarded - --if-absent", { input: "one" });
  await strewn.fails("put default/guarded - --if-absent", 4, /exists at version/, { input: "two" });
  await strewn.ok(`put default/guarded - --if-version ${version}`, { input: "three" });
  await strewn.fails(`get default/guarded --if-version ${version}`, 4, /is at version/);
  await strewn.fails(`rm default/guarded --if-version ${version}`, 4, /does not hold/);
  assert.equal(String((await pool.get("guarded")).body), "three");
  await strewn.ok("rm default/guarded");
  await strewn.fails("rm default/guarded", 3, /no key "guarded"/);
  await strewn.ok("rm -f default/guarded");
});

test("-r stores, lists, fetches and deletes a folder, and not its neighbour", async (t) => {
  const files = { "a.txt": "a", empty: "", "sub/deep/ü 猫.bin": BIG.subarray(0, 3e6), "-": "dash", ".hidden": "h" };
  const [from, to] = [scratch(t, files), join(scratch(t), "new/place")];
  symlinkSync("..", join(from, "loop"));
  await pool.put("tree2/other", "stays");
  assert.match((await strewn.ok("put -r default/tree .", { cwd: from })).stderr, /left out "loop"/);
  const keys = Object.keys(files).map((name) => `tree/${name}`);
  assert.deepEqual(
    (await strewn.json("ls default/tree/")).map(({ key }) => key),
    keys.sort(),
  );
  assert.equal(
    (await strewn.ok("ls default/tree --names --start-after tree/.hidden --limit 2")).stdout,
    "tree/a.txt\ntree/empty\n",
  );
  await strewn.ok(["get", "-r", "default/tree", to]);
  assert.deepEqual(filesIn(to), filesIn(from));
  assert.deepEqual(await strewn.json("rm -r default/tree"), { objects: 5, failed: 0 });
  assert.deepEqual(
    (await strewn.json("ls default/tree")).map(({ key }) => key),
    ["tree2/other"],
  );
  await strewn.fails(["get", "-r", "default/tree", to], 3, /no key below/);
});

test("get -r writes nothing outside its folder, and fetches the rest", async (t) => {
  const dir = scratch(t, { "outside/victim": "safe", "target/kept": "kept" });
  symlinkSync(join(dir, "outside"), join(dir, "target/linked"));
  symlinkSync(join(dir, "outside/victim"), join(dir, "target/link"));
  const bad = [
    "../outside/up",
    "a/../../outside/up",
    join(dir, "outside/absolute"),
    "linked/through",
    "linked/new/x",
    "link",
    "..",
    "nul\0",
    "x".repeat(300),
  ];
  await Promise.all([...bad, "good/file"].map((key) => pool.put(`odd/${key}`, "new")));
  await Promise.all([pool.put("odd/marker/", ""), pool.put("odd/../outside/marker/", "")]);
  const { stdout } = await strewn.fails(
    ["get", "-r", "default/odd/", join(dir, "target")],
    1,
    /skipped "odd\/\.\.\/outside\/up"/,
  );
  assert.match(stdout, new RegExp(`fetched 1 file .*; ${bad.length + 1} failed`));
  assert.deepEqual(filesIn(dir), { "outside/victim": "safe", "target/kept": "kept", "target/good/file": "new" });
  assert.deepEqual(readdirSync(join(dir, "outside")), ["victim"]);
  assert.ok(statSync(join(dir, "target/marker")).isDirectory());
});

test("get writes into a named pipe, rather than replacing it", { skip: skipWithout("mkfifo") }, async (t) => {
  const path = join(scratch(t), "pipe");
  execFileSync("mkfifo", [path]);
  const [read] = await Promise.all([readFile(path), strewn.ok(["get", "default/big", path])]);
  assertSameBytes(read, BIG);
  assert.ok(lstatSync(path).isFIFO());
});

test("control characters in keys and metadata are never printed raw", async () => {
  const key = "ctl/\x1b]0;title\x07\x9b2J\r";
  const outputs = [await strewn.ok(["put", `default/${key}`, "-", "-m", `${key}=${key}`])];
  for (const command of ["stat", "locate", "ls"]) outputs.push(await strewn.ok([command, `default/${key}`]));
  outputs.push(await strewn.fails(["stat", `default/${key}!`], 3, /no key/), await strewn.ok("ls default/ctl/ --json"));
  for (const { stdout, stderr } of outputs) {
    assert.match(stdout + stderr, /\\u009b2J/);
    assert.doesNotMatch((stdout + stderr).replaceAll("\n", ""), /\p{Cc}/u);
  }
  assert.equal(JSON.parse(outputs.at(-1).stdout)[0].key, key);
});

test("a reader that goes away ends the command quietly", async () => {
  for (const line of ["get default/big -", "ls default"]) {
    const running = strewn.start(line);
    running.child.stdout.destroy();
    assert.equal((await succeeds(running)).stderr, "");
  }
});

test("Ctrl-C in a put keeps the old value", async () => {
  await pool.put("interrupted", "old");
  const { child, ended } = strewn.start("put default/interrupted -", { input: null });
  await new Promise((resolve) => child.stdin.write(BIG, resolve));
  child.kill("SIGINT");
  assert.deepEqual(await ended.then(({ code, stderr }) => [code, stderr]), [130, ""]);
  assert.equal(String((await pool.get("interrupted")).body), "old");
});

test("a terminal is shown progress, which is then erased", { skip: skipWithout("python3") }, async () => {
  const onTerminal = "import pty, sys; pty.spawn(['sh', '-c', sys.argv[1]])";
  // The input ends only when the test has seen the progress, and answered.
  const line = `read answer | "${process.execPath}" "${MAIN}" put default/slow -`;
  const running = launch("python3", ["-c", onTerminal, line], { input: null, env: { ...env, TERM: "xterm" } });
  await running.untilOutput(/0 B\/s/);
  running.child.stdin.end("\n");
  assert.ok((await succeeds(running)).stdout.includes("\r\x1b[Jstored default/slow"));
});

function onTerminal(args) {
  const script = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
  return launch("python3", ["-c", script, process.execPath, MAIN, ...args.split(" ")], { input: null, env });
}

test("a terminal is given text, and no binary data", { skip: skipWithout("python3") }, async () => {
  await pool.put("shown", "caf\u00e9\t\x1b]0;title\x07\n");
  const [text, binary] = await Promise.all(["shown", "big"].map((key) => onTerminal(`get default/${key}`).ended));
  assert.deepEqual([text.code, text.stdout], [0, "caf\u00e9\t\\u001b]0;title\\u0007\r\n"]);
  assert.match(binary.stdout, /^strewn: the data is binary[ -~]*name a file[ -~]*\r\n$/);
  assert.equal(binary.code, 2);
});

test("on a terminal, rm -r of a whole pool asks first", { skip: skipWithout("python3") }, async () => {
  await cluster.client.createPool("asked", { code: "2+1" });
  const asked = cluster.pool("asked");
  const refill = () => Promise.all(["a", "sub/b"].map((key) => asked.put(key, key)));
  const answering = async (answer, args) => {
    const running = onTerminal(args);
    await running.untilOutput(/every object in pool asked.*\[y\/N\]/);
    running.child.stdin.write(answer);
    return running.ended;
  };
  await refill();
  for (const answer of ["\n", "\x04"]) assert.equal((await answering(answer, "rm -r asked/sub asked/")).code, 1);
  assert.match((await answering("Yes\n", "rm -r asked")).stdout, /deleted 2 objects/);
  await refill();
  assert.match((await onTerminal("rm -r asked/sub").ended).stdout, /deleted 1 object/);
  assert.match((await onTerminal("rm -rf asked").ended).stdout, /deleted 1 object/);
  await refill();
  assert.deepEqual(await strewn.json("rm -r asked"), { objects: 2, failed: 0 });
});

test("du adds up a prefix by folder, and the cluster by pool", async () => {
  await cluster.client.createPool("sized", { code: "2+1" });
  const sizes = { top: 1, "a/1": 10, "a/b/2": 200, "a-/3": 3000, "ab/4": 40_000 };
  await Promise.all(Object.entries(sizes).map(([key, size]) => cluster.pool("sized").put(key, bytesFor(key, size))));
  await cluster.pool("sized").createVolume("disk", { size: 1 << 30 });
  const usage = (name, objects, bytes, volumes = 0) => ({ name, objects, bytes, volumes, volumeBytes: volumes * 2 ** 30 });
  assert.deepEqual(await strewn.json("du sized"), {
    ...usage("sized/", 5, 43_211, 1),
    parts: [usage("sized/a-/", 1, 3000), usage("sized/a/", 2, 210), usage("sized/ab/", 1, 40_000)],
    hasMoreParts: false,
  });
  assert.match((await strewn.ok("du sized/a/")).stdout, /^ *SIZE +OBJECTS\n200 B +1 +sized\/a\/b\/\n210 B +2 +total\n$/);
  const { parts, bytes } = await strewn.json("du");
  assert.deepEqual(
    parts.find(({ name }) => name === "sized"),
    usage("sized", 5, 43_211, 1),
  );
  assert.equal(
    bytes,
    parts.reduce((sum, part) => sum + part.bytes, 0),
  );
  await strewn.fails("du absent", 3, /absent/);
});

test("a get that fails or is interrupted half-way leaves the old file alone", async (t) => {
  await pool.put("huge", bytesFor("huge", 100e6));
  const halfWay = async (disturb) => {
    const cwd = scratch(t, { out: "old" });
    const { child, ended } = strewn.start("get default/huge out --timeout 3s", { cwd });
    await firstChangeIn(cwd);
    await disturb(child);
    const { code } = await ended;
    assert.deepEqual(filesIn(cwd), { out: "old" });
    return code;
  };
  assert.equal(await halfWay((child) => child.kill("SIGINT")), 130);
  const killNodes = async (child) => {
    child.kill("SIGSTOP");
    await Promise.all(cluster.nodes.map((node) => node.kill()));
    child.kill("SIGCONT");
  };
  assert.equal(await halfWay(killNodes), 5);
});

function firstChangeIn(dir) {
  return new Promise((resolve) => {
    const watcher = watch(dir, { persistent: false }, () => resolve(watcher.close()));
  });
}

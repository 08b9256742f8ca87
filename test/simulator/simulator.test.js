// Each run has a process of its own: that is how a rule is replaced, and the test runner's tracking of promises would slow it.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { WITHOUT } from "./rules-off.js";
import { SCENARIOS } from "./scenarios/index.js";

const RUN = fileURLToPath(new URL("run.js", import.meta.url));
const QUICK_SEEDS = 200;
const TWIN_SEEDS_MAX = 2000;
const WRONG_ANSWER =
  /is not linearizable|was seen with two versions|cannot be decoded|only the pages of slots|has a second header/;

function simulate(...flags) {
  return new Promise((resolve) => {
    const onEnd = (error, stdout, stderr) => resolve({ status: error?.code ?? 0, stdout, output: stdout + stderr });
    execFile(process.execPath, [RUN, ...flags.map(String)], { maxBuffer: 1 << 26 }, onEnd);
  });
}

test(`${QUICK_SEEDS} random runs pass, and cover every kind of fault`, async () => {
  const { status, output } = await simulate("--seeds", QUICK_SEEDS);
  assert.equal(status, 0, output);
  const covered = ["calls done", "calls open", "calls refused", "coordinator restart", "crash", "cut", "damage", "dead client"];
  covered.push("drain", "full disk", "handover", "isolate", "lost heartbeats", "lost node", "new node", "pause", "rebuild");
  covered.push("rotten pages", "skew", "stale map", "wiped disk", "connection reset", "read error", "upload step");
  covered.push("lost map", "restore", "waiting newcomer", "shed request");
  const rare = [
    "old backup",
    "superseded coordinator",
    "restore without some",
    "noticed rollback",
    ", pool deleted",
    "empty pool deleted",
    "pool level raised",
    "old client refused",
    "write over quota",
    "old name refused",
    "page quorum set",
    "maintenance begun",
    "node seen slow",
    "node seen failing",
    "node seen unreachable",
  ];
  for (const what of rare) assert.match(output, new RegExp(`${what}: [1-9]`));
  for (const what of covered) assert.match(output, new RegExp(`${what}: [1-9]\\d`));
});

for (const name of Object.keys(SCENARIOS)) {
  test(`the scenario ${name} passes with all rules in force`, async () => {
    const { status, output } = await simulate("--scenario", name);
    assert.equal(status, 0, output);
  });
}

for (const rule of Object.keys(WITHOUT)) {
  test(`without ${rule}, a client gets a wrong answer or data is lost`, async () => {
    const { status, output } = await simulate("--scenario", rule, "--without", rule);
    assert.equal(status, 1, output);
    assert.match(output, WRONG_ANSWER);
  });
}

test("without R11, random runs alone find two headers at one ballot", async () => {
  // Some fail only by twins that differ in their logs, at two ballots.
  for (let from = 1; ;) {
    const { status, output } = await simulate("--from", from, "--seeds", TWIN_SEEDS_MAX, "--without", "R11");
    assert.equal(status, 1, output);
    if (/has a second header/.test(output)) return;
    from = Number(/FAILED --seed (\d+)/.exec(output)[1]) + 1;
    assert.ok(from <= TWIN_SEEDS_MAX, output);
  }
});

test("a seed replays exactly, alone or after others", async () => {
  const traceOf = async (...flags) =>
    (await simulate(...flags, "--trace")).stdout.split("\n").filter((line) => /^ +\d/.test(line));
  const [both, first, second] = await Promise.all([traceOf("--seeds", 2), traceOf("--seed", 1), traceOf("--seed", 2)]);
  assert.ok(first.length > 20 && second.length > 20);
  assert.notDeepEqual(first, second);
  assert.deepEqual(both, [...first, ...second]);
});

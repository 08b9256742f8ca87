import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as turn } from "node:timers/promises";
import { inParallel } from "../../dist/base/concurrency.js";

/** Tasks that end when the test says so. */
function start(items, limit) {
  const tasks = [];
  const run = { tasks, ending: undefined };
  inParallel(items, limit, () => new Promise((resolve, reject) => tasks.push({ resolve, reject }))).then(
    () => (run.ending = "done"),
    (error) => (run.ending = error),
  );
  return run;
}

test("inParallel takes an item only when there is room for it, and ends after the last task", async () => {
  let taken = 0;
  const run = start(
    (async function* () {
      while (taken < 3) yield taken++;
    })(),
    2,
  );
  await turn();
  assert.equal(taken, 2);
  for (const at of [1, 2, 0]) {
    assert.equal(run.ending, undefined);
    run.tasks[at].resolve();
    await turn();
  }
  assert.equal(run.ending, "done");
});

test("inParallel starts nothing after a failure, not even an item that it was waiting for, and lets the rest end", async () => {
  let release;
  const run = start(
    (async function* () {
      yield* [0, 1];
      yield new Promise((resolve) => (release = resolve));
    })(),
    3,
  );
  await turn();
  run.tasks[0].reject("first");
  await turn();
  release();
  await turn();
  assert.deepEqual([run.tasks.length, run.ending], [2, undefined]);
  run.tasks[1].reject("second");
  await turn();
  assert.equal(run.ending, "first");
});

import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { systemClock } from "../../dist/base/clock.js";
import { jobStatuses } from "../../dist/base/job-status.js";
import { JobRunner } from "../../dist/base/job.js";
import { startMonitor } from "../../dist/monitoring/monitor.js";
import { until } from "../support/wait.js";

/** A job whose steps end when the test says so. */
function steered(clock, options = {}) {
  const warnings = [];
  let settle;
  const step = (stop) =>
    new Promise((resolve, reject) => {
      settle = (error) => (error ? reject(error) : resolve("idle"));
      once(stop, "abort").then(reject);
    });
  const runner = new JobRunner({ name: "sweep", idleMs: 600_000, step, ...options }, clock, {
    warn: ({ err }) => warnings.push(err.message),
  });
  const endStep = async (error) => {
    if (!settle) runner.wake();
    await setImmediate();
    settle(error);
    settle = undefined;
    await setImmediate();
  };
  return { runner, warnings, endStep };
}

const clockAt = (nowMs) => ({ now: () => nowMs, after: () => () => undefined });

test("a monitor shows a job's failures, its recovery and its end", async (t) => {
  const monitor = await startMonitor({ listen: "127.0.0.1:0", security: {}, role: "node", isHealthy: () => true });
  const { runner, endStep } = steered(systemClock);
  t.after(() => Promise.all([monitor.stop(), runner.stop()]));
  const get = (path) => fetch(`http://${monitor.address}${path}`);
  const status = async () => (await (await get("/jobs.json")).json()).jobs[0];
  const metrics = async () => (await (await get("/metrics")).text()).match(/(?<=^strewn_job_).*/gm);
  const fresh = { name: "sweep", state: "running", failing: false, lastSuccessAtMs: null, failures: 0, lastError: null };
  assert.deepEqual(await status(), fresh);

  const before = Date.now();
  await endStep(new Error("first"));
  await endStep(new Error("x".repeat(100_000)));
  const failed = await status();
  const lastError = { message: `${"x".repeat(499)}…`, atMs: failed.lastError.atMs };
  assert.deepEqual(failed, { ...fresh, state: "waiting", failing: true, failures: 2, lastError });
  assert.ok(lastError.atMs >= before);
  assert.deepEqual(await metrics(), [
    'running{name="sweep"} 0',
    'failing{name="sweep"} 1',
    'last_success_timestamp_seconds{name="sweep"} 0',
    'failures_total{name="sweep"} 2',
  ]);

  await endStep();
  const recovered = await status();
  assert.deepEqual(recovered, { ...failed, failing: false, lastSuccessAtMs: recovered.lastSuccessAtMs });
  assert.ok(recovered.lastSuccessAtMs >= lastError.atMs);

  runner.wake();
  await setImmediate();
  await runner.stop();
  assert.deepEqual(await status(), { ...recovered, state: "stopped" }, "a step that the stop cuts short has not failed");
  assert.equal(await metrics(), null);
});

test("runners of one name share a status, and one's success does not hide another's failure", async () => {
  const clock = clockAt(7);
  const [sick, well] = [steered(clock), steered(clock)];
  await sick.endStep(new Error("no disk"));
  await well.endStep();
  const lastError = { message: "no disk", atMs: 7 };
  const status = { name: "sweep", state: "waiting", failing: true, lastSuccessAtMs: 7, failures: 1, lastError };
  assert.deepEqual(jobStatuses(clock), [status]);
  await sick.runner.stop();
  assert.deepEqual(jobStatuses(clock), [{ ...status, failing: false }]);
});

test("a job may log a lasting failure once, and all are counted", async () => {
  for (const [logOnce, logged] of [
    [true, "abb"],
    [false, "aabb"],
  ]) {
    const clock = clockAt(0);
    const { warnings, endStep } = steered(clock, { logOnce });
    for (const cause of ["a", "a", "b", "", "b"]) await endStep(cause && new Error(cause));
    assert.deepEqual([warnings.join(""), jobStatuses(clock)[0].failures], [logged, 4]);
  }
});

test("a runner that is never stopped is collected with its clock", async () => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const clock = new WeakRef(clockAt(0));
  await steered(clock.deref()).endStep(new Error("kept"));
  await until("the clock is collected", () => (collect(), clock.deref() === undefined));
});

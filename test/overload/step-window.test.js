import assert from "node:assert/strict";
import { test } from "node:test";
import { OverloadError } from "../../dist/base/errors.js";
import { range } from "../../dist/coding/lists.js";
import { Session } from "../../dist/model/session.js";
import { inVirtualTime } from "./virtual-time.js";

/** Steps of one round each. `run` resolves to the step's error, if it has one, and the time at which it ended. */
function clientOf(clock, shedding) {
  const session = Object.assign(new Session({ clock }), { shedding });
  const client = { window: session.sending, started: 0 };
  client.run = async (takesMs, { signal, mayShed = true, bytes = 0 } = {}) => {
    const step = async ({ window }) => {
      client.started++;
      const startedAt = clock.elapsed();
      await clock.sleep(takesMs);
      window.noteDelay(takesMs, startedAt);
    };
    const error = await session.transfer(session.sending, bytes, signal, step, { mayShed }).catch((error) => error);
    return { error, at: clock.elapsed() };
  };
  client.runMany = (count, ...args) => Promise.all(range(count).map(() => client.run(...args)));
  return client;
}

test(
  "a window opens within a few round trips, closes when they grow long, and starts afresh after a pause",
  inVirtualTime(async (clock) => {
    const { window, runMany } = clientOf(clock);
    await runMany(1000, 10);
    assert.equal(window.size, 256);
    assert.ok(clock.elapsed() <= 80);
    await runMany(256, 1200);
    assert.equal(window.size, 128);
    await clock.sleep(1);
    await runMany(20, 9000);
    assert.equal(window.size, 2);
    await clock.sleep(6000);
    await runMany(1, 10);
    assert.equal(window.size, 8);
  }),
);

test(
  "a window holds 32 MiB, or one step of any size",
  inVirtualTime(async (clock) => {
    const { runMany } = clientOf(clock);
    const ends = await Promise.all([runMany(3, 10, { bytes: 16 << 20 }), runMany(1, 10, { bytes: 64 << 20 })]);
    assert.deepEqual(
      ends.flat().map(({ at }) => at),
      [10, 10, 20, 30],
    );
  }),
);

test(
  "rounds that await only silent nodes make room for others, unless the cluster is congested",
  inVirtualTime(async (clock) => {
    const client = clientOf(clock);
    const steps = client.runMany(20, 1000);
    client.window.noteStuck();
    await clock.sleep(1);
    assert.equal(client.started, 9);
    client.window.noteDelay(Infinity, clock.elapsed());
    client.window.noteStuck();
    assert.equal(client.window.size, 4.5);
    await steps;
  }),
);

test(
  "a step that is aborted while it waits ends at once, and takes no place",
  inVirtualTime(async (clock) => {
    const client = clientOf(clock);
    const aborting = new AbortController();
    const steps = [client.runMany(8, 500), client.runMany(20, 500, aborting), client.run(500)];
    await clock.sleep(100);
    aborting.abort();
    const [, aborted, last] = await Promise.all(steps);
    for (const { error, at } of aborted) assert.deepEqual([error.code, at], ["ABORTED", 100]);
    assert.deepEqual([last.at, client.started], [1000, 9]);
  }),
);

test(
  "a program's own calls wait for as long as others succeed",
  inVirtualTime(async (clock) => {
    const ends = await clientOf(clock).runMany(100, 1000);
    assert.ok(ends.every(({ error }) => !error));
    assert.ok(clock.elapsed() > 20_000);
  }),
);

test(
  "a gateway sheds new calls that would wait long, but only in a congested cluster, and none that is half done",
  inVirtualTime(async (clock) => {
    assert.ok((await clientOf(clock, { count: 0 }).runMany(10_000, 300)).every(({ error }) => !error));

    const shedding = { count: 0 };
    const { run, runMany } = clientOf(clock, shedding);
    const startedAt = clock.elapsed();
    const burst = runMany(200, 1000);
    await clock.sleep(3500);
    const [late, halfDone] = await Promise.all([run(1000), run(1000, { mayShed: false })]);
    assert.ok(late.error instanceof OverloadError);
    assert.deepEqual([late.at - startedAt, halfDone.error], [3500, undefined]);
    const shed = (await burst).filter(({ error }) => error instanceof OverloadError);
    assert.ok(shed.length > 150 && shed.every(({ at }) => at - startedAt <= 6000));
    assert.equal(shedding.count, shed.length + 1);
  }),
);

test(
  "in a congested cluster, a step that has used up most of its time is not sent",
  inVirtualTime(async (clock) => {
    const session = new Session({ clock });
    let sent = 0;
    const timeOut = async ({ deadline, window }) => {
      sent++;
      const startedAt = clock.elapsed();
      await clock.sleep(deadline - startedAt);
      window.noteLeastDelay(clock.elapsed() - startedAt, startedAt);
      throw new Error("no answer");
    };
    const errors = await Promise.all(
      range(100).map(() => session.transfer(session.sending, 0, undefined, timeOut).catch((error) => error)),
    );
    assert.deepEqual([sent, errors.filter((error) => error instanceof OverloadError).length], [8, 92]);
  }),
);

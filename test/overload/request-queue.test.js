import assert from "node:assert/strict";
import { test } from "node:test";
import { range } from "../../dist/coding/lists.js";
import { RequestQueue } from "../../dist/protocol/holder/request-queue.js";
import { inVirtualTime } from "./virtual-time.js";

const SHED = { refusal: "busy", shed: true };
const prepare = (name, fields) => ({ name, prepare: {}, ...fields });

/** Before a holder that takes `takesMs` over each request. `started` has their names. */
function queueOf(clock, takesMs, limits) {
  const started = [];
  const handle = async ({ name }) => (started.push(name), await clock.sleep(takesMs), {});
  return Object.assign(new RequestQueue(clock, handle, limits), { started });
}

test(
  "second rounds start at once, and writes that are under way go before new ones",
  inVirtualTime(async (clock) => {
    const queue = queueOf(clock, 10, { runningMax: 1 });
    const requests = [prepare("first"), prepare("new"), { name: "create", accept: { page: {} } }];
    requests.push(prepare("retry", { underWay: true }), { name: "accept", accept: {} }, { name: "read", read: {} });
    const replies = await Promise.all(requests.map((request) => queue.run(request)));
    assert.deepEqual(queue.started, ["first", "accept", "read", "retry", "new", "create"]);
    assert.deepEqual(
      replies.map(({ waitedMs }) => waitedMs),
      [undefined, 20, 30, 10, undefined, undefined],
    );
  }),
);

test(
  "only first rounds are ever shed",
  inVirtualTime(async (clock) => {
    const queue = queueOf(clock, 10, { runningMax: 0, waitingMax: 0 });
    const runLate = (operation) => queue.run({ [operation]: {}, timeLeftMs: 1 }, clock.elapsed() - 1000);
    for (const operation of ["accept", "learn", "fetch", "purge", "survey", "roots", "ping"])
      assert.deepEqual(await runLate(operation), {}, operation);
    for (const operation of ["prepare", "read"]) assert.deepEqual(await runLate(operation), SHED, operation);
  }),
);

test(
  "behind a disk that hangs, requests are shed in time and never started",
  inVirtualTime(async (clock) => {
    const queue = queueOf(clock, 60_000, { runningMax: 1, waitingMax: 2 });
    const hung = queue.run(prepare("hung"));
    const shedAt = async (request) => (assert.deepEqual(await queue.run(request), SHED), clock.elapsed());
    const times = await Promise.all([prepare("hasty", { timeLeftMs: 450 }), prepare("patient"), prepare("extra")].map(shedAt));
    assert.deepEqual(times, [500, 2100, 0]);
    assert.deepEqual(queue.shed, { expired: 1, late: 1, full: 1 });
    await hung;
    await queue.run(prepare("next"));
    assert.deepEqual(queue.started, ["hung", "next"]);
  }),
);

test(
  "a request that fails gives up its place",
  inVirtualTime(async (clock) => {
    const queue = new RequestQueue(clock, () => Promise.reject(new Error("no disk")), { runningMax: 1 });
    await Promise.all(range(3).map((name) => assert.rejects(queue.run(prepare(name)), /no disk/)));
  }),
);

test(
  "timers run in the midst of a flood",
  inVirtualTime(async (clock) => {
    let started = 0;
    const queue = new RequestQueue(clock, async () => ({ number: ++started }));
    const heartbeat = clock.sleep(0).then(() => started);
    await Promise.all(range(2000).map((name) => queue.run(prepare(name))));
    assert.deepEqual([await heartbeat, started], [128, 2000]);
  }),
);

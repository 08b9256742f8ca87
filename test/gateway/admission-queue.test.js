import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import { AdmissionQueue } from "../../dist/gateway/admission-queue.js";
import { transferQueues, whenAdmitted } from "../../dist/gateway/s3/call.js";

const BUSY = { code: "UNAVAILABLE", message: /too many parcels/ };

function queueWith(t, limits) {
  // A queue's own timers do not keep a process alive.
  const timer = setInterval(() => undefined, 1000);
  t.after(() => clearInterval(timer));
  return new AdmissionQueue({ name: "parcels", bytesMax: 10, waitingBytesMax: 10, idleMsMax: Infinity, ...limits });
}

function call(timeoutMs = Infinity) {
  const aborting = new AbortController();
  return { signal: aborting.signal, timeoutMs, movedAt: 0, abort: (reason) => aborting.abort(reason) };
}

/** Fills the queue until it is aborted. */
function occupy(queue) {
  const occupant = call();
  return Object.assign(occupant, {
    left: queue.run(occupant, { bytes: 10 }, async () => occupant.signal.aborted || once(occupant.signal, "abort")),
  });
}

test("a call waits for room, and is refused when the waiting ones hold too much", async (t) => {
  const queue = queueWith(t);
  const occupant = occupy(queue);
  const waiting = queue.run(call(), { bytes: 1, heldBytes: 8 }, async () => occupant.signal.aborted);
  await assert.rejects(queue.run(call(), { bytes: 1, heldBytes: 3 }, assert.fail), BUSY);
  occupant.abort();
  assert.equal(await waiting, true);
});

test("a call that gives up waiting leaves its room to others", async (t) => {
  const queue = queueWith(t);
  const [occupant, leaver] = [occupy(queue), call()];
  const left = queue.run(leaver, { bytes: 10, heldBytes: 10 }, assert.fail);
  leaver.abort();
  await assert.rejects(left, { code: "ABORTED" });
  await assert.rejects(queue.run(call(50), { bytes: 10, heldBytes: 10 }, assert.fail), BUSY);
  occupant.abort();
  assert.equal(await queue.run(call(), { bytes: 10 }, async () => "ran"), "ran");
});

test("a call outwaits its timeout while the queue moves", async (t) => {
  const queue = queueWith(t);
  const occupant = occupy(queue);
  let looks = 0;
  Object.defineProperty(occupant, "movedAt", { set() {}, get: () => (++looks > 6 && occupant.abort(), performance.now()) });
  assert.equal(await queue.run(call(150), { bytes: 1 }, async () => "ran"), "ran");
});

test("a stalled call is ended when another wants its place", async (t) => {
  const queue = queueWith(t, { idleMsMax: 50 });
  const occupant = occupy(queue);
  await queue.run(call(), { bytes: 1 }, async () => undefined);
  assert.match(occupant.signal.reason.message, /moved nothing for 50 ms/);
});

test("S3 runs 64 large transfers each way, and the next waits while its client stays", async () => {
  const queues = transferQueues();
  const request = (access, signal) => ({ transfers: queues[access], exchange: { signal } });
  const ends = [];
  const hold = () => new Promise((end) => ends.push(end));
  const running = Array.from({ length: 65 }, () => whenAdmitted(request("write"), 2 << 20, hold));
  const leaving = new AbortController();
  const left = whenAdmitted(request("write", leaving.signal), undefined, assert.fail);
  assert.equal(await whenAdmitted(request("write"), 1 << 20, async () => "small"), "small");
  assert.equal(await whenAdmitted(request("read"), 2 << 20, async () => "download"), "download");
  leaving.abort();
  await assert.rejects(left, { code: "ABORTED" });
  assert.equal(ends.length, 64);
  for (const end of ends.splice(0)) end();
  await setImmediate();
  ends.pop()();
  await Promise.all(running);
  assert.equal(queues.write.waitingCalls, 0);
});

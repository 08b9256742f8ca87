import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Lane } from "../../dist/gateway/lane.js";

const BUSY = { code: "UNAVAILABLE", message: /too many parcels/ };

function laneWith(t, limits) {
  // A lane's own timers do not keep a process alive.
  const timer = setInterval(() => undefined, 1000);
  t.after(() => clearInterval(timer));
  return new Lane({ name: "parcels", bytesMax: 10, waitingBytesMax: 10, idleMsMax: Infinity, ...limits });
}

function passenger(timeoutMs = Infinity) {
  const aborting = new AbortController();
  return { signal: aborting.signal, timeoutMs, movedAt: 0, abort: (reason) => aborting.abort(reason) };
}

/** Fills the lane until it is aborted. */
function occupy(lane) {
  const occupant = passenger();
  return Object.assign(occupant, {
    left: lane.run(occupant, { bytes: 10 }, async () => occupant.signal.aborted || once(occupant.signal, "abort")),
  });
}

test("a call waits for room, and is refused when the waiting ones hold too much", async (t) => {
  const lane = laneWith(t);
  const occupant = occupy(lane);
  const waiting = lane.run(passenger(), { bytes: 1, heldBytes: 8 }, async () => occupant.signal.aborted);
  await assert.rejects(lane.run(passenger(), { bytes: 1, heldBytes: 3 }, assert.fail), BUSY);
  occupant.abort();
  assert.equal(await waiting, true);
});

test("a call that gives up waiting leaves its room to others", async (t) => {
  const lane = laneWith(t);
  const [occupant, leaver] = [occupy(lane), passenger()];
  const left = lane.run(leaver, { bytes: 10, heldBytes: 10 }, assert.fail);
  leaver.abort();
  await assert.rejects(left, { code: "ABORTED" });
  await assert.rejects(lane.run(passenger(50), { bytes: 10, heldBytes: 10 }, assert.fail), BUSY);
  occupant.abort();
  assert.equal(await lane.run(passenger(), { bytes: 10 }, async () => "ran"), "ran");
});

test("a call outwaits its timeout while the lane moves", async (t) => {
  const lane = laneWith(t);
  const occupant = occupy(lane);
  let looks = 0;
  Object.defineProperty(occupant, "movedAt", { set() {}, get: () => (++looks > 6 && occupant.abort(), performance.now()) });
  assert.equal(await lane.run(passenger(150), { bytes: 1 }, async () => "ran"), "ran");
});

test("a stalled call is ended when another wants its place", async (t) => {
  const lane = laneWith(t, { idleMsMax: 50 });
  const occupant = occupy(lane);
  await lane.run(passenger(), { bytes: 1 }, async () => undefined);
  assert.match(occupant.signal.reason.message, /moved nothing for 50 ms/);
});

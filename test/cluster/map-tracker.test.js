import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { MapTracker } from "../../dist/rpc/map-tracker.js";

test("a refresh ends although another caller starts one look after another", async (t) => {
  const maps = new MapTracker({ map: {}, seeds: [], security: {} });
  const look = t.mock.method(maps, "look", () => nextTurn());
  let isDone = false;
  const busy = (async () => {
    while (!isDone && look.mock.callCount() < 10_000) await maps.refresh();
  })();
  await maps.refresh();
  isDone = true;
  await busy;
  assert.ok(look.mock.callCount() <= 3, `it took ${look.mock.callCount()} looks`);
});

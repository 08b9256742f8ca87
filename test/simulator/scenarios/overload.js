// More work than the cluster can do, and keys that many want at once. All times are virtual.

import assert from "node:assert/strict";
import { OverloadError } from "../../../dist/base/errors.js";
import { range } from "../../../dist/coding/lists.js";
import { LOG_ENTRIES_MAX } from "../../../dist/protocol/header.js";
import { QUEUED_MS_MAX, SLOW_AFTER_MS } from "../../../dist/protocol/timings.js";
import { acceptedOnlyBy, bear, gate, KEY, Stage } from "./stage.js";

const TIMEOUT_MS = 10_000;
const NO_ROOM = { runningMax: 0, waitingMax: 0 };
const AMPLE_ROOM = { runningMax: 256, waitingMax: 2048 };

const setRoom = (nodes, limits) => nodes.forEach(({ queue }) => Object.assign(queue.limits, limits));

/** A client's script by which each node takes requests in their order, one in `costMs`, as when its processor is the limit. */
function oneAtATime(world, costMs) {
  const freeAt = new Map();
  return (to) => {
    const { now } = world.scheduler;
    freeAt.set(to, Math.max(now, freeAt.get(to) ?? 0) + costMs);
    return world.sleep(freeAt.get(to) - now);
  };
}

/** Each client keeps `depth` puts of new keys under way. Resolves to the count of each outcome, from `afterMs` on. */
async function putEagerly(stage, { clients, depth, afterMs = 0, forMs, script }) {
  const { world } = stage;
  let outcomes = {};
  const hosts = range(clients).map(() => world.addClient({ timeoutMs: TIMEOUT_MS }));
  const loop = async ({ pool }) => {
    for (;;) {
      const outcome = await pool.put(`key${world.random()}`, "value").then(
        () => "ok",
        ({ code }) => code,
      );
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
  };
  for (const host of hosts) stage.direct(host, script);
  for (const host of hosts) for (let count = 0; count < depth; count++) void loop(host);
  await world.sleep(afterMs);
  outcomes = { ok: 0 };
  await world.sleep(forMs);
  for (const host of hosts) host.kill();
  return { ...outcomes };
}

/** The bottleneck is before the nodes' queues, behind them, or so bad that nodes seem silent. */
function eagerClients({ costMs, queueLimits = {}, diskMs, hasPings = true, burstMs = 0 }) {
  return async (world) => {
    Object.assign(world, { queueLimits, hasPings }, diskMs && { diskMs: () => diskMs });
    const stage = await Stage.set(world, "x3");
    const load = { clients: 16, script: costMs && oneAtATime(world, costMs) };
    const modest = await putEagerly(stage, { ...load, depth: 1, forMs: 5000 });
    const { ok, ...failures } = await putEagerly(stage, { ...load, depth: 256, afterMs: burstMs, forMs: 15_000 });
    assert.deepEqual(failures, {});
    assert.ok(ok / 3 >= 0.8 * modest.ok, `${ok / 3} puts in 5 s with 256 in flight, and ${modest.ok} with one`);
  };
}

/** So many clients start at once that their first steps run out of time. The cluster must get over that while they go on. */
async function stampede(world) {
  const stage = await Stage.set(world, "x3");
  const [costMs, forMs] = [30, 15_000];
  const load = { clients: 24, depth: 32, afterMs: 30_000, forMs, script: oneAtATime(world, costMs) };
  const { ok, ...failures } = await putEagerly(stage, load);
  assert.deepEqual(failures, {});
  // A put is a prepare, an accept and a learn.
  assert.ok(ok >= (0.8 * forMs) / (3 * costMs), `only ${ok} puts succeeded`);
}

/** Every holder sheds. Calls fail long before their timeout, change nothing, and succeed once there is room. */
async function shedCalls(world) {
  const stage = await Stage.set(world, "4+2");
  await stage.put();
  setRoom(stage.holders, NO_ROOM);
  for (const call of ["put", "get", "delete"]) {
    const startedAt = world.scheduler.now;
    await assert.rejects(stage[call](), (error) => error instanceof OverloadError && /is too busy/.test(error.message));
    assert.ok(world.scheduler.now - startedAt < 4000, `the ${call} was not refused promptly`);
  }
  const put = stage.put();
  await world.sleep(1000);
  setRoom(stage.holders, AMPLE_ROOM);
  await put;
  await stage.finish();
}

/** One holder sheds a page, and has room a moment later. */
async function shedPage(world) {
  const stage = await Stage.set(world, "4+2");
  const last = stage.holders.at(-1);
  setRoom([last], NO_ROOM);
  const put = stage.put();
  await stage.moment();
  setRoom([last], AMPLE_ROOM);
  await put;
  assert.equal([...last.blocks.values()][0]?.pages.length, 1, "the put left a healthy holder without its page");
  await stage.finish();
}

/** A write's accept reaches one holder, and all its retries are shed. Later a reader has it chosen. */
function shedInDoubt({ roomAfterMs, outcome }) {
  return async (world) => {
    const stage = await Stage.set(world, "x3");
    const [first, , last] = stage.holders;
    await stage.put();
    const writer = stage.client((to, request) => {
      if (!request.accept || world.tally["shed request"]) return undefined;
      setRoom(stage.holders, NO_ROOM);
      return acceptedOnlyBy(first)(to, request);
    });
    // Whoever settles the block must meet the first holder.
    stage.seclude(last);
    const put = stage.put(writer).then(
      () => "ok",
      ({ code }) => code,
    );
    await world.sleep(roomAfterMs);
    setRoom(stage.holders, AMPLE_ROOM);
    await stage.get(stage.client((to) => to === last && "drop"));
    await stage.finish();
    assert.equal(await put, outcome);
  };
}

/** Only holders that missed the last write have room. */
async function shedRead(world) {
  const stage = await Stage.set(world, "x3");
  const [behind, ...others] = stage.holders;
  await stage.put();
  stage.seclude(behind);
  await stage.put(stage.client((to) => to === behind && "drop"));
  setRoom(others, NO_ROOM);
  await bear(stage.get());
  setRoom(others, AMPLE_ROOM);
  await stage.finish();
}

/** Others try for a lock that is taken, as one client or as a new one each time. Its owner then renews it. */
function polledLock(isOneClient) {
  return async (world) => {
    const stage = await Stage.set(world, "x3");
    const [owner, poller] = [stage.client(), stage.client()];
    const { version } = await owner.pool.put(KEY, "mine");
    const poll = ({ pool }) => assert.rejects(pool.put(KEY, "theirs", { ifAbsent: true }), { code: "CONDITION_FAILED" });
    for (let count = 0; count < 255; count++) await poll(isOneClient ? poller : stage.client());
    if (isOneClient) for (const { blocks } of stage.holders) assert.equal([...blocks.values()][0].pages.length, 2);
    const startedAt = world.scheduler.now;
    await owner.pool.put(KEY, "renewed", { ifVersion: version });
    assert.ok(world.scheduler.now - startedAt < 100, "the owner had to wait");
    await owner.pool.delete(KEY);
    await poller.pool.put(KEY, "theirs", { ifAbsent: true });
    await world.watch.untilHealed();
  };
}

/** A poller reads from the holder that has a dead writer's value, which the others never choose. */
async function pollMeetsHalfAWrite(world) {
  const stage = await Stage.set(world, "x3");
  const [first, , last] = stage.holders;
  const poller = stage.client((to) => to === last && "drop");
  await stage.put();
  await bear(stage.put(poller, null));
  await stage.delete();
  const writer = stage.client(acceptedOnlyBy(first));
  await stage.briefly(writer, stage.put(writer));
  await bear(stage.put(poller, null));
  await stage.get(stage.client((to) => to === first && "drop"));
  await stage.finish();
}

/** Two gateways overwrite one key without a pause, and each stalls now and then, while others read it. */
async function hotKey(world) {
  const stage = await Stage.set(world, "2+1");
  const gateways = range(2).map(() => stage.client(() => world.chance(0.02) && world.sleep(20 * world.random())));
  await gateways[0].pool.put(KEY, "value");
  let puts = 0;
  const write = async ({ pool }) => {
    while (puts++ < 600) await pool.put(KEY, "value");
  };
  const read = async ({ pool }) => {
    while (puts < 600) await pool.get(KEY);
  };
  await Promise.all([...range(16).map((index) => write(gateways[index % 2])), ...gateways.map(read)]);
  await world.watch.untilHealed();
}

/** A slow attempt earns a long pause. Its accept is overtaken by a rival who would fill the log in that time. */
async function overtakenOnAHotKey(world) {
  const stage = await Stage.set(world, "x3");
  const [rival, overtaken] = [stage.client(), gate()];
  let isSlow = true;
  let rivalry;
  const keepWriting = async () => {
    await stage.put(rival);
    overtaken.open();
    for (let count = 0; count < 2 * LOG_ENTRIES_MAX; count++) await stage.put(rival);
  };
  const writer = stage.client((_to, { accept }) => {
    if (!accept) return isSlow && world.sleep(3000);
    isSlow = false;
    rivalry ??= keepWriting();
    return overtaken;
  });
  await stage.put(writer);
  await rivalry;
  await stage.finish();
}

export const OVERLOAD_SCENARIOS = {
  "eager-clients": [
    { costMs: 8 },
    { costMs: 8, hasPings: false },
    // The windows that the clients start with overfill these queues, which shed the end of that first burst.
    { queueLimits: { runningMax: 2 }, diskMs: 20, burstMs: QUEUED_MS_MAX + SLOW_AFTER_MS },
  ].map(eagerClients),
  stampede: stampede,
  "shed-calls": [shedCalls, shedPage, shedRead],
  "shed-in-doubt": [
    { roomAfterMs: 25_000, outcome: "OUTCOME_UNKNOWN" },
    { roomAfterMs: 8000, outcome: "ok" },
  ].map(shedInDoubt),
  "polled-lock": [polledLock(true), polledLock(false), pollMeetsHalfAWrite],
  "hot-key": [hotKey, overtakenOnAHotKey],
};

// Stories of nodes that are slow, failing or out of reach, and go on sending heartbeats.

import assert from "node:assert/strict";
import { bear, gate, Stage } from "./stage.js";

const entryOf = ({ world, number }) => world.maps.newest.nodes[number];
const standingOf = (node) => [entryOf(node).state, entryOf(node).condition ?? ""].join(" ").trim();

function set(world, code, options) {
  world.watchesHealth = true;
  return Stage.set(world, code, options);
}

/** Keeps a client writing until the node stands so. No put may fail. */
async function writeUntil(stage, node, standing) {
  const client = stage.client();
  for (let puts = 0; standingOf(node) !== standing; puts++) {
    assert.ok(puts < 60, `${node.name} is ${standingOf(node)}, and never ${standing}`);
    await stage.put(client);
    await stage.world.sleep(500);
  }
}

async function warningsOf(world) {
  return (await world.coordinator.service.status()).warnings.join("\n");
}

/** Whether a put ends while its page is kept from a holder that shows signs of life. */
async function putEndsWithout(stage, node) {
  const held = gate();
  let hasEnded = false;
  const put = stage.put(stage.client((to) => (to === node ? held : undefined))).then(() => (hasEnded = true));
  await stage.world.sleep(1000);
  const result = hasEnded;
  held.open();
  await put;
  return result;
}

/** Reads avoid a slow holder. A write leaves it behind only if the other pages bear one more loss. */
const slowHolder = (code, zones, isSpared) => async (world) => {
  const stage = await set(world, code, { zones });
  const [slow] = stage.holders;
  assert.equal(await putEndsWithout(stage, slow), false, "a write does not wait for a sound holder");
  slow.health.extraDiskMs = 200;
  await writeUntil(stage, slow, "up slow");
  assert.match(await warningsOf(world), new RegExp(`node "${slow.name}" is slow: .*take 4\\d\\d ms`));
  assert.equal(/writes to pool pool wait for/.test(await warningsOf(world)), !isSpared, "status is wrong about the writes");
  assert.equal(await putEndsWithout(stage, slow), isSpared, `a write ${isSpared ? "waits for" : "does without"} the slow holder`);
  assert.equal(await putEndsWithout(stage, stage.holders[1]), false, "a write does not wait for a sound holder");
  const asked = new Set();
  await stage.put(stage.client((to, { accept }) => void (accept && asked.add(to))));
  await stage.get(stage.client((to) => void asked.add(to)));
  assert.ok(!asked.has(slow), "a read or an accept goes to the slow holder");
  slow.health.extraDiskMs = 0;
  await stage.until("it is no longer slow", () => standingOf(slow) === "up");
  await stage.finish();
};

/** The slow holder's queue is full for a moment, and the code cannot spare its page. */
async function slowAndShedding(world) {
  const stage = await set(world, "2+1");
  const [slow] = stage.holders;
  slow.health.extraDiskMs = 200;
  await writeUntil(stage, slow, "up slow");
  const { limits } = slow.queue;
  const usual = { ...limits };
  Object.assign(limits, { runningMax: 0, waitingMax: 0 });
  world.scheduler.after(100, () => Object.assign(limits, usual));
  await stage.client().pool.put("fresh", "value");
  assert.equal(slow.blocks.get("ofresh")?.pages.length, 1, "the put has returned without any redundancy");
}

/** Disks that are all slow alike are what the cluster has. */
async function allSlow(world) {
  const stage = await set(world, "x3", { spares: 1 });
  for (const { health } of world.nodes) health.extraDiskMs = 200;
  for (let puts = 0; puts < 15; puts++) await stage.put().then(() => world.sleep(500));
  await stage.until("none is slow", () => world.nodes.every((node) => standingOf(node) === "up"));
  await stage.finish();
}

/** The store opens again after each failure, and with "commits" the probes succeed too. */
const failingHolder = (failingWrites) => async (world) => {
  world.outAfterMs = 8000;
  const stage = await set(world, "x3", { spares: 1 });
  const [sick] = stage.holders;
  sick.health.failingWrites = failingWrites;
  await writeUntil(stage, sick, "down failing");
  assert.match(await warningsOf(world), new RegExp(`node "${sick.name}" is failing: its disk fails writes.*EIO`));
  await writeUntil(stage, sick, "out failing");
  await stage.until("it is replaced", () => world.views[0].slots.every(({ node }) => node !== sick.number));
  sick.health.failingWrites = undefined;
  await stage.finish();
};

/** A supervisor restarts the node every few seconds, and each start looks well until its first write. */
async function restartedAgainAndAgain(world) {
  world.outAfterMs = 8000;
  const stage = await set(world, "x3", { spares: 1 });
  const [sick] = stage.holders;
  sick.health.failingWrites = "commits";
  for (let starts = 0; entryOf(sick).state !== "out"; starts++) {
    assert.ok(starts < 8, "each start sets the clock back");
    sick.kill();
    sick.start();
    await stage.until("it looks well", () => starts === 0 || standingOf(sick) !== "down failing");
    await world.sleep(1000);
    await stage.put();
    await world.sleep(3000);
  }
  sick.health.failingWrites = undefined;
  await stage.finish();
}

/** It stays out through a restart of the coordinator, and comes back when it can be reached. */
async function oneWay(world) {
  const stage = await set(world, "x3", { spares: 1 });
  const [deaf] = stage.holders;
  world.network.deaf.add(deaf);
  await writeUntil(stage, deaf, "out unreachable");
  assert.match(await warningsOf(world), new RegExp(`node "${deaf.name}" is unreachable`));
  world.coordinator.kill();
  await world.coordinator.start();
  for (let looks = 0; looks < 60; looks++) await world.sleep(250).then(() => assert.equal(standingOf(deaf), "out unreachable"));
  assert.ok(world.views[0].slots.every(({ node }) => node !== deaf.number));
  world.network.mend();
  await stage.finish();
}

/** One node whose own calls fail accuses all others, and then half of the nodes accuse the other half. */
async function unreliableWitnesses(world) {
  const stage = await set(world, "x3", { spares: 1 });
  const [mute] = stage.spares;
  stage.seclude(mute);
  world.network.mute.add(mute);
  await world.sleep(15_000);
  assert.deepEqual(world.nodes.map(standingOf), ["up", "up", "up", "up"]);
  assert.match(await warningsOf(world), new RegExp(`node "${mute.name}" cannot reach most`));
  world.network.mend();
  await world.sleep(5000);
  for (const node of world.nodes) world.network.deaf.add(node);
  await world.sleep(15_000);
  assert.deepEqual(world.nodes.map(standingOf), ["up", "up", "up", "up"]);
  world.network.mend();
  await stage.finish();
}

/** Two of a group's three holders fail. They have pages that nobody else could rebuild, so neither is given up. */
async function tooManySick(world) {
  const stage = await set(world, "2+1", { spares: 4 });
  await stage.put();
  const sick = stage.holders.slice(1);
  for (const { health } of sick) health.failingWrites = "all";
  void bear(stage.put());
  await world.sleep(15_000);
  assert.deepEqual(sick.map(standingOf), ["down failing", "down failing"]);
  for (const { health } of sick) health.failingWrites = undefined;
  await stage.finish();
}

/** A drained node that looks well again does not take its share back. */
async function drainedWhileSick(world) {
  world.outAfterMs = Infinity;
  const stage = await set(world, "x3", { spares: 1 });
  const [sick] = stage.holders;
  sick.health.failingWrites = "all";
  await writeUntil(stage, sick, "down failing");
  await world.coordinator.service.drain(sick.id, false);
  sick.health.failingWrites = undefined;
  await stage.finish();
  assert.ok(entryOf(sick).draining);
}

export const SICKNESS_SCENARIOS = {
  "slow-and-shedding": slowAndShedding,
  "slow-holder": [slowHolder("4+2", undefined, true), slowHolder("x3", "abc", true), allSlow],
  "slow-and-needed": [slowHolder("2+1", undefined, false), slowHolder("4+2", "aabbcc", false), slowHolder("x3", "abb", false)],
  "failing-holder": [failingHolder("all"), failingHolder("commits"), restartedAgainAndAgain, drainedWhileSick],
  "one-way": [oneWay, unreliableWitnesses],
  "too-many-sick": tooManySick,
};

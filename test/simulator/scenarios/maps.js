// Stories of the map.

import assert from "node:assert/strict";
import { gate, Stage } from "./stage.js";

/** Two of a group's three holders hear nothing from the coordinator for a moment, and the other five nodes do. */
async function deletedPool(world) {
  const stage = await Stage.set(world, "x3", { spares: 4 });
  const stale = stage.client();
  await stage.put(stale);
  const unaware = stage.holders.slice(1);
  for (const { maps } of [stale, ...unaware]) maps.isFrozen = true;
  world.scheduler.after(4000, () => unaware.forEach(({ maps }) => (maps.isFrozen = false)));
  await world.coordinator.service.deletion.delete("pool");
  await assert.rejects(stage.put(stale), { code: "UNAVAILABLE" }, "a put into the deleted pool is acknowledged");
}

/** A heartbeat from before a node's damage arrives when the node has rejoined, and again at the next coordinator. */
async function lateHeartbeat(world) {
  const stage = await Stage.set(world, "x3");
  const [node] = stage.holders;
  const { coordinator } = world;
  const heartbeat = coordinator.heartbeat.bind(coordinator);
  let old;
  coordinator.heartbeat = (beat) => ((old ??= beat.id === node.id ? beat : undefined), heartbeat(beat));
  await stage.put();
  await stage.until("a heartbeat has passed", () => old);
  node.kill();
  node.disk.damage("damage", () => false);
  node.start();
  await world.watch.untilHealed();
  const { epoch } = world.map;
  await heartbeat(old);
  assert.equal(world.map.epoch, epoch, "the node has lost its votes again");
  coordinator.kill();
  await coordinator.start();
  await heartbeat(old);
  assert.equal(coordinator.maps.current().nodes[node.number].damageId, "damage", "a new coordinator takes the node's votes");
  await stage.finish();
}

async function setPatiently(world) {
  world.outAfterMs = 600_000;
  return Stage.set(world, "x3");
}

/** A restore that hears every node must keep the last change. */
async function assertRestoreKeeps({ coordinator, nodes }, graceMs, without = []) {
  coordinator.kill();
  assert.ok(await coordinator.start({ from: nodes.map(({ address }) => address), without }), coordinator.refusal);
  assert.equal(coordinator.maps.current().settings.graceMs, graceMs, "the restore has gone back to an old map");
}

/** A restore's proposal reaches one node before the power fails. The cluster then goes on from the coordinator's real store. */
const abandonedRestore = (isNeeded) => async (world) => {
  const stage = await setPatiently(world);
  const { coordinator } = world;
  const [holder, ...others] = world.nodes;
  const real = coordinator.onDisk;
  coordinator.kill();
  coordinator.onDisk = undefined;
  for (const { follower } of others) follower.take = async () => false;
  await coordinator.start({ from: [holder.address] });
  await stage.until("one node has the proposal", () => holder.disk.proposal?.leapTo);
  for (const host of [coordinator, ...world.nodes]) host.kill();
  coordinator.onDisk = coordinator.storedMap = real;
  for (const node of others) node.start();
  await coordinator.start();
  await coordinator.service.configure({ graceMs: 1234 });
  holder.start();
  await stage.until("it uses the newest map", () => holder.disk.map === coordinator.maps.current());
  if (isNeeded) {
    others[0].kill();
    await coordinator.service.configure({ graceMs: 1234, uploadExpiryMs: 5678 });
  } else {
    assert.ok(holder.disk.proposal.leapTo, "the scenario has lost its proposal");
    await assertRestoreKeeps(world, 1234);
  }
};

/** One host has the coordinator and a node, and goes back to a snapshot. Of the other two, the one that is up has missed a change. */
const hostSnapshot = (isNoticed) => async (world) => {
  const stage = await setPatiently(world);
  const { coordinator } = world;
  const [reverted, informed, behind] = world.nodes;
  await stage.put();
  await world.sleep(2000);
  const [snapshot, backup] = [reverted.snapshot(), coordinator.onDisk];
  if (isNoticed) await stage.put().then(() => world.sleep(3000));
  behind.kill();
  await world.sleep(4000);
  await coordinator.service.configure({ graceMs: 1234 });
  for (const host of [coordinator, reverted, informed]) host.kill();
  reverted.revertTo(snapshot);
  coordinator.onDisk = backup;
  if (isNoticed) {
    await coordinator.start();
    for (const node of [behind, reverted]) node.start();
    await world.sleep(10_000);
    assert.equal(coordinator.onDisk, backup, "the old store has been built on");
    informed.start();
    return assertRestoreKeeps(world, 1234);
  }
  // Nobody who is up knows of the rollback, so the map does fork.
  Object.assign(world.maps, { noteBuiltOn: () => undefined, noteUsed: () => undefined });
  Object.defineProperty(reverted, "rollback", { value: undefined });
  await coordinator.start();
  for (const node of [behind, reverted]) node.start();
  for (const graceMs of [1, 2, 3, 4]) await coordinator.service.configure({ graceMs });
  coordinator.kill();
  informed.disk.watermarks.clear();
  informed.start();
  assert.ok(!(await coordinator.start({ from: [behind.address] })), "the restore has chosen by epoch");
  assert.match(coordinator.refusal, /two histories.*--restore-without/);
  await assertRestoreKeeps(world, 1234, [reverted.name, behind.name]);
};

/** The coordinator lists a pool while no node has its newest map. That map is lost, and the listing comes after another of its epoch. */
async function unpublishedRequest(world) {
  const stage = await setPatiently(world);
  const { coordinator } = world;
  await stage.put();
  const [backup, late] = [coordinator.onDisk, gate()];
  stage.direct(coordinator, (_to, { listNames }) => listNames && late);
  for (const node of world.nodes) node.skipsHeartbeats = true;
  await world.sleep(1000);
  await coordinator.maps.change((map) => ({ ...map, pools: map.pools.map((pool) => ({ ...pool, epoch: map.epoch + 1 })) }));
  coordinator.service.deletion.deleteIfEmpty("pool").catch(() => undefined);
  await stage.moment();
  coordinator.kill(true);
  coordinator.onDisk = backup;
  for (const node of world.nodes) node.skipsHeartbeats = false;
  await coordinator.start();
  await coordinator.service.configure({ graceMs: 1234 });
  late.open();
  await stage.moment();
  await stage.put();
}

export const MAP_SCENARIOS = {
  "unpublished-request": unpublishedRequest,
  "deleted-pool": deletedPool,
  "late-heartbeat": lateHeartbeat,
  "abandoned-restore": [false, true].map(abandonedRestore),
  "host-snapshot": [true, false].map(hostSnapshot),
};

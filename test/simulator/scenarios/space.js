// Stories of disks and maps that have no room.

import assert from "node:assert/strict";
import { sum } from "../../../dist/coding/lists.js";
import { groupOfName } from "../../../dist/protocol/header.js";
import { mapCodec } from "../../../dist/storage/folder.js";
import { Stage } from "./stage.js";

const GROUPS = 24;
const PAGE_BYTES = 1000;

/** Stores one object in each group of a 2+1 pool, and returns a function that checks them. */
async function fillGroups(stage) {
  const keys = [];
  for (let at = 0; Object.keys(keys).length < GROUPS; at++) keys[groupOfName(`okey${at}`, GROUPS)] = `key${at}`;
  const bytesOf = (key) => Buffer.alloc(2 * PAGE_BYTES, key);
  const { pool } = stage.client();
  for (const key of keys) await pool.put(key, bytesOf(key));
  await stage.world.watch.untilHealed();
  return async () => {
    for (const key of keys) assert.ok(bytesOf(key).equals((await pool.get(key)).body), key);
  };
}

const warningsIn = async ({ coordinator }) => (await coordinator.service.status()).warnings.join("\n");

/** A new holder's disk is full for ten minutes. Under a quota it seems to have room, and only a write shows otherwise. */
function rebuildWithoutRoom({ isQuota, fetchesMax }) {
  return async (world) => {
    const stage = await Stage.set(world, "x3", { spares: 1 });
    const [heir] = stage.spares;
    await stage.client().pool.put("object", Buffer.alloc(PAGE_BYTES));
    await stage.moment();
    heir.disk.isFull = true;
    if (isQuota) heir.store.hasRoomFor = () => true;
    await stage.reassign(0, heir);
    await world.sleep(30_000);
    const scanPending = heir.store.scanPending.bind(heir.store);
    let scans = 0;
    heir.store.scanPending = (...args) => (scans++, scanPending(...args));
    await world.sleep(210_000);
    const fetches = sum(world.nodes.map(({ holder }) => holder.counters.rebuildReadBytes)) / PAGE_BYTES;
    assert.ok(fetches <= fetchesMax, `the page was fetched ${fetches} times`);
    // Other jobs look at the pending work too, every 10 s.
    assert.ok(scans < 40, `the pending work was read ${scans} times`);
    assert.match(
      await warningsIn(world),
      new RegExp(`the rebuild on node "${heir.name}" rests, since it has no room for 1000 B`),
    );
    heir.disk.isFull = false;
    if (isQuota) await world.sleep(60_000);
    await stage.until("the rebuild has gone on", () => heir.store.group(world.pool.id, 0).lacking === 0);
    await stage.finish();
    assert.doesNotMatch(await warningsIn(world), /rests/);
  };
}

/** The survivors have no room for a lost node's pages, until a new node takes the slots that rest. */
async function nodeAddedToRestingRebuild(world) {
  const stage = await Stage.set(world, "2+1", { spares: 1, groups: GROUPS });
  const check = await fillGroups(stage);
  for (const node of world.nodes) {
    const get = () => sum([...node.blocks.values()].map(({ pages }) => pages.length)) >= GROUPS - 4;
    Object.defineProperty(node.disk, "isFull", { get });
  }
  world.nodes[0].destroy();
  await world.sleep(30_000);
  assert.match(await warningsIn(world), /rests/);
  await check();
  world.addNode();
  await world.watch.untilHealed();
  await check();
}

/** Every group rests on one node that stays full. A new node takes its share from that one, which gets nothing back. */
async function nodeAddedBesideFullOne(world) {
  const stage = await Stage.set(world, "2+1", { groups: GROUPS });
  const check = await fillGroups(stage);
  world.nodes[0].destroy();
  const cramped = world.addNode();
  cramped.disk.isFull = true;
  await world.sleep(20_000);
  const groupsOn = ({ number }) => world.views.filter(({ slots }) => slots.some(({ node }) => node === number)).length;
  assert.equal(groupsOn(cramped), GROUPS);
  world.addNode();
  await world.sleep(30_000);
  assert.ok(groupsOn(cramped) <= GROUPS / 3, `${groupsOn(cramped)} groups still rest`);
  assert.equal(world.views.filter(({ formers }) => formers.length > 0).length, groupsOn(cramped));
  await check();
  cramped.disk.isFull = false;
  await world.watch.untilHealed();
  await check();
}

/** The map has `spareBytes` left below the 90% at which rebuilds wait. */
function limitMap(world, spareBytes) {
  const bytesOf = (map) => mapCodec.encode(map).length;
  const bytesMax = (bytesOf(world.map) + spareBytes) / 0.9;
  world.mapLimit = { name: "the store", bytesMax, slotBytes: 20, bytesOf, cure: "make room" };
}

/** `strike(node)` makes more slots change at once than the map has room for. */
function healingInSteps(strike) {
  return async (world) => {
    const stage = await Stage.set(world, "2+1", { spares: 1, groups: GROUPS });
    const check = await fillGroups(stage);
    limitMap(world, 280);
    await assert.rejects(world.coordinator.service.createPool("more", { code: "x3" }), {
      code: "REFUSED",
      message: /no room for another pool.*must stay free for healing; make room/,
    });
    const [node] = world.nodes;
    const [{ number }, { epoch }] = [node, world.map];
    strike(node);
    const isRenewed = ({ slots }) => slots.every((slot) => slot.node !== number || slot.tenure > epoch);
    await stage.until("each of its slots has a new tenure", () => world.views.every(isRenewed));
    world.mapLimit = undefined;
    await world.watch.untilHealed();
    await check();
  };
}

function damage(node) {
  node.kill();
  node.disk.damage("damage", () => true);
  node.start();
}

export const SPACE_SCENARIOS = {
  "no-room": [rebuildWithoutRoom({ isQuota: false, fetchesMax: 0 }), rebuildWithoutRoom({ isQuota: true, fetchesMax: 10 })],
  "room-added": [nodeAddedToRestingRebuild, nodeAddedBesideFullOne],
  "full-map": [(node) => node.destroy(), damage].map(healingInSteps),
};

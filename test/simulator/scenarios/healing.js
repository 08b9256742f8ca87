// Narrow passages in changing holders, which random runs seldom or never come through.

import assert from "node:assert/strict";
import { groupOfName } from "../../../dist/protocol/header.js";
import { requestTo } from "../../../dist/protocol/proposer/round.js";
import { avoiding, Stage } from "./stage.js";

async function damage(stage, node, losesRecords, damageId = "damage") {
  node.kill();
  node.disk.damage(damageId, () => losesRecords);
  node.start();
  await stage.until(`${node.name} has new tenures`, () => node.holder.isFit());
}

/** A page is staged on one holder alone, whose next tenure knows nothing of that promise. */
async function stagedInAnEarlierTenure(world) {
  const stage = await Stage.set(world, "x3");
  const [lone, ...others] = stage.holders;
  await stage.put();
  const writer = stage.client(avoiding(...others));
  await stage.briefly(writer, stage.put(writer));
  await damage(stage, lone, false);
  await stage.finish();
}

/** The old holder of a hand-over loses every trace of the group, and so looks like one that was never written to. */
async function handOverFromADamagedNode(world) {
  const stage = await Stage.set(world, "x3", { spares: 1 });
  const [former, current, behind] = stage.holders;
  const [heir] = stage.spares;
  await stage.put();
  await stage.put(stage.client(avoiding(behind)));
  stage.seclude(heir, behind);
  await stage.reassign(0, heir, "handover");
  await damage(stage, former, true);
  stage.seclude(behind);
  await world.sleep(1000);
  const reader = stage.client(avoiding(current));
  await stage.briefly(reader, stage.get(reader));
  await stage.finish();
}

/** A holder is taken for down, although it still answers, just after another has lost its disk. Its vote is now needed. */
async function lastVoteOfANodeThatIsDown(world) {
  world.outAfterMs = 6000;
  const stage = await Stage.set(world, "2+1", { spares: 3, pageQuorum: 3 });
  const [silent, lost] = stage.holders;
  await stage.put();
  await world.sleep(3000);
  silent.skipsHeartbeats = true;
  await world.sleep(1500);
  lost.destroy();
  await stage.until("the silent node is down", () => world.map.nodes[silent.number].state === "down");
  await world.sleep(600);
  silent.skipsHeartbeats = false;
  await stage.finish();
}

/** Only damaged holders have the last write. A put is refused while their group is stopped, and then it is salvaged. */
function salvageAfterDamage(code, { behindCount = 0, deadCount = 0 } = {}) {
  return async (world) => {
    world.outAfterMs = 600_000;
    const stage = await Stage.set(world, code);
    const [behind, damaged] = [stage.holders.slice(0, behindCount), stage.holders.slice(behindCount)];
    const dead = damaged.splice(0, deadCount);
    await stage.put();
    stage.seclude(...behind);
    await stage.put(stage.client(avoiding(...behind)));
    await stage.moment();
    for (const node of dead) node.destroy();
    await stage.until("the dead are down", () => dead.every(({ number }) => world.map.nodes[number].state === "down"));
    await Promise.all(damaged.map((node) => damage(stage, node, false)));
    stage.seclude();
    await assert.rejects(stage.put(), { code: "UNAVAILABLE" });
    if (code === "x1")
      assert.ok([...damaged[0].blocks.values()][0].header, "a salvage by the first release would miss the header");
    await world.coordinator.service.salvage("", false);
    await (deadCount > 0 ? stage.get() : stage.finish());
  };
}

/** Only a damaged holder has the last write, and the map still shows the lost one as up when `intrude` reaches the block. */
function salvageAfter(intrude) {
  return async (world) => {
    world.outAfterMs = 600_000;
    const stage = await Stage.set(world, "x3");
    const [behind, dead, damaged] = stage.holders;
    await stage.put();
    await stage.moment();
    const [[name, older]] = behind.blocks;
    stage.seclude(behind);
    await stage.put(stage.client(avoiding(behind)));
    await stage.moment();
    dead.destroy();
    await damage(stage, damaged, false);
    const send = (operation) => damaged.handle(requestTo(world.views[0], world.views[0].slots[2], name, operation));
    await intrude({ stage, damaged, send, older });
    assert.equal(world.map.nodes[dead.number].state, "up");
    await stage.until("the dead node is down", () => world.map.nodes[dead.number].state === "down");
    stage.seclude();
    await world.coordinator.service.salvage("", false);
    await stage.get();
  };
}

async function refusedPut({ stage }) {
  const writer = stage.client();
  await stage.briefly(writer, stage.put(writer));
}

const INTRUSIONS = [
  refusedPut,
  ({ send, older: { ballot, header } }) => send({ accept: { ballot, header } }),
  ({ send, older: { ballot, header } }) => send({ learn: { ballot, header } }),
  async ({ stage, damaged }) => {
    await refusedPut({ stage });
    await damage(stage, damaged, false, "more damage");
    await refusedPut({ stage });
  },
];

/** Two groups are beyond repair, and trying them takes longer than their rest. A third must still get its turn. */
async function behindLostGroups(world) {
  const stage = await Stage.set(world, "4+2", { groups: 3, settings: { rebuildBytesPerSecond: 5000, rebuildParallelism: 1 } });
  const [node, ...others] = stage.holders;
  const { pool } = stage.client();
  const keys = Array.from({ length: 200 }, (_, index) => `key${index}`);
  for (const key of keys) await pool.put(key, Buffer.alloc(4000, key));
  await stage.moment();
  const sound = [...node.store.groups()].at(-1);
  for (const name of keys.map((key) => `o${key}`)) {
    const losers = groupOfName(name, 3) === sound.group ? [node] : [node, ...others.slice(0, 2)];
    for (const { holder, blocks } of losers) {
      const [page] = blocks.get(name).pages;
      page.place.bytes = undefined;
      holder.store.withoutPins(() => holder.acceptor.setSuspect(sound.pool, name, page.place, true));
    }
  }
  assert.ok(sound.lacking > 0);
  for (let seconds = 0; sound.lacking > 0 && seconds < 600; seconds++) await world.sleep(1000);
  assert.equal(sound.lacking, 0, "the group that can be rebuilt never was");
  for (const key of keys) await pool.delete(key);
}

/** A volume takes long to sweep. An object that is deleted meanwhile must not wait for that. */
async function longSweep(world) {
  const stage = await Stage.set(world, "x1");
  const { blocks } = stage.holders[0];
  const { pool } = stage.client();
  const create = async (name, size) =>
    (await pool.createVolume(name, { size, pageSize: 512 })).write(0, Buffer.alloc(size, name));
  const left = (name) => [...blocks.values()].filter(({ header }) => header?.length > 0 && header.owner.endsWith(name)).length;
  await create("large", 4000 * 512);
  await create("small", 512);
  world.diskMs = () => 160;
  await pool.deleteVolume("large");
  await stage.until("its sweep has begun", () => left("large") < 4000);
  await pool.deleteVolume("small");
  while (left("small") > 0 && left("large") > 0) await world.sleep(100);
  assert.ok(left("large") > 0, "the small volume waited for the large one");
  world.diskMs = () => 0.1;
  await stage.finish();
}

export const HEALING_SCENARIOS = {
  "stale-staged-page": stagedInAnEarlierTenure,
  "damaged-hand-over": handOverFromADamagedNode,
  "last-vote": lastVoteOfANodeThatIsDown,
  "salvage-after-damage": [
    salvageAfterDamage("x1"),
    ...[{}, { behindCount: 1 }, { behindCount: 1, deadCount: 1 }].map((fates) => salvageAfterDamage("x3", fates)),
  ],
  "salvage-after-a-refusal": INTRUSIONS.map(salvageAfter),
  "behind-lost-groups": behindLostGroups,
  "long-sweep": longSweep,
};

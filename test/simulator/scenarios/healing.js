// Narrow passages in changing holders, which random runs seldom or never come through.

import { avoiding, Stage } from "./stage.js";

async function damage(stage, node, losesRecords) {
  node.kill();
  node.disk.damage("damage", () => losesRecords);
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

export const HEALING_SCENARIOS = {
  "stale-staged-page": stagedInAnEarlierTenure,
  "damaged-hand-over": handOverFromADamagedNode,
  "last-vote": lastVoteOfANodeThatIsDown,
};

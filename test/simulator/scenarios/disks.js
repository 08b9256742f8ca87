// What a write has on disk when it returns, and what a disk's faults must leave there.

import assert from "node:assert/strict";
import { lacksPage } from "../../../dist/protocol/holder/group-summary.js";
import { BODY_BYTES } from "../hosts.js";
import { avoiding, bear, gate, KEY, Stage } from "./stage.js";

const recordOn = (node) => node.blocks.get(`o${KEY}`);

/** Every node loses what it has not synced, in the very moment in which a call returns. */
function powerCutAfter(call) {
  return async (world) => {
    const stage = await Stage.set(world, "x3");
    await stage.put();
    await stage.moment();
    world.diskMs = () => 20;
    await call(stage);
    for (const node of stage.holders) {
      node.store.crash = () => undefined;
      node.kill();
    }
    for (const node of stage.holders) node.start();
    await stage.finish();
  };
}

/** The reader comes while the holders have accepted a write, and their disks have yet to commit it. */
async function readOfAnUnsyncedWrite(stage) {
  const { ballot } = recordOn(stage.holders[0]);
  const writer = stage.client();
  void bear(stage.put(writer));
  while (stage.holders.filter((node) => recordOn(node).ballot > ballot).length < 2) await stage.world.sleep(0.1);
  writer.kill();
  await stage.objects.stat(stage.client().pool, KEY);
}

/** A body block reaches W holders, which is fewer than its page quorum. Then the pool loses as many as that quorum bears. */
async function bodyOnTooFewHolders(world) {
  const stage = await Stage.set(world, "4+2");
  await stage.put();
  stage.objects.sizeOf = () => BODY_BYTES;
  const writer = stage.client((to, { name }) => name.startsWith("b") && avoiding(...stage.holders.slice(4))(to));
  stage.seclude(...stage.holders);
  await bear(stage.put(writer));
  stage.holders[0].destroy();
  await stage.get();
}

/** As above, for a block that is written in two rounds. */
async function headOnTooFewHolders(world) {
  const stage = await Stage.set(world, "4+2");
  await stage.put();
  await stage.moment();
  stage.seclude(...stage.holders);
  await bear(stage.put(stage.client(avoiding(...stage.holders.slice(4)))));
  stage.holders[0].destroy();
  await stage.get();
}

/** An accept that was overtaken by another writer's prepare must be refused, or both would build on the same value. */
async function overtakenAccept(world) {
  const stage = await Stage.set(world, "x3");
  await stage.put();
  const { value } = await stage.get();
  const gates = [gate(), gate()];
  const puts = [];
  for (const accepts of gates) {
    const writer = stage.client((_to, { accept }) => accept && accepts);
    puts.push(bear(stage.put(writer, value)));
    await stage.moment();
  }
  for (const [at, accepts] of gates.entries()) {
    accepts.open();
    await puts[at];
  }
  await stage.finish();
}

/** With one node gone a page has no stand-in, and its disk fails for a while. */
function passingReadErrors(meanwhile) {
  return async (world) => {
    world.outAfterMs = 600_000;
    const stage = await Stage.set(world, "2+1");
    const [flaky, , away] = stage.holders;
    await stage.put();
    await stage.moment();
    away.kill();
    flaky.disk.failsRead = () => true;
    const reader = stage.client();
    await stage.briefly(reader, stage.get(reader));
    assert.ok(lacksPage(recordOn(flaky)), "the page was not put on the repair list");
    await meanwhile(stage, flaky);
    assert.equal(flaky.disk.blocks.get(`o${KEY}`).pages.length, 1, "the page was erased");
    flaky.disk.failsRead = () => false;
    await stage.until("the page is tried again unasked", () => !lacksPage(recordOn(flaky)));
    await stage.get();
    away.start();
    await stage.finish();
  };
}

async function restart(stage, node) {
  node.kill();
  node.start();
  await stage.world.sleep(5000);
}

/** A writer dies after its prepare, so the holders settle the block, and drop the pages that it does not need. */
async function settle(stage, node) {
  const { ballot } = recordOn(node);
  const writer = stage.client((_to, { accept }) => accept && "drop");
  await stage.briefly(writer, stage.put(writer));
  await stage.until("it is settled", () => recordOn(node).chosen && recordOn(node).ballot > ballot);
  await stage.moment();
}

export const DISK_SCENARIOS = {
  "power-cut": [(stage) => stage.put(), (stage) => stage.delete(), readOfAnUnsyncedWrite].map(powerCutAfter),
  "page-quorum": [bodyOnTooFewHolders, headOnTooFewHolders],
  "overtaken-accept": overtakenAccept,
  "passing-read-errors": [restart, settle].map(passingReadErrors),
};

// For each rule, the story in which nothing else stands between the cluster and a wrong answer.
// None checks for its rule as such: the history checker and the watch on the disks give the verdict.

import { LOG_ENTRIES_MAX } from "../../../dist/protocol/header.js";
import { acceptedOnlyBy, avoiding, bear, gate, Stage } from "./stage.js";

const hasPurged = (node) => node.blocks.size === 0;

/** A client with an old map reads from a holder that was replaced unawares, and from one that missed the last write. */
async function oldMap(world) {
  const stage = await Stage.set(world, "x3", { spares: 1 });
  const [replaced, current, behind] = stage.holders;
  await stage.put();
  const reader = stage.client(avoiding(current));
  reader.maps.isFrozen = replaced.maps.isFrozen = true;
  await stage.replace(0, stage.spares[0]);
  await stage.put(stage.client(avoiding(behind)));
  await stage.briefly(reader, stage.get(reader));
  await stage.finish();
}

/** Half of an even group is R voters, and has not heard that the other half has moved on. */
async function halfOfAnEvenGroup(world) {
  const stage = await Stage.set(world, "x4", { spares: 1 });
  const [replaced, unaware, ...others] = stage.holders;
  await stage.put();
  const reader = stage.client(avoiding(...others));
  reader.maps.isFrozen = replaced.maps.isFrozen = unaware.maps.isFrozen = true;
  stage.seclude(replaced, unaware);
  await stage.replace(0, stage.spares[0]);
  await stage.put(stage.client(avoiding(unaware)));
  await stage.briefly(reader, stage.get(reader));
  await stage.finish();
}

/** A writer dies after one accept. One reader meets that holder, and the next does not. */
async function halfAcceptedWrite(world) {
  const stage = await Stage.set(world, "x3");
  const [first, , last] = stage.holders;
  await stage.put();
  const writer = stage.client(acceptedOnlyBy(first));
  await stage.briefly(writer, stage.put(writer));
  await stage.get(stage.client((to, { learn }) => (learn ? "drop" : avoiding(last)(to))));
  await stage.get(stage.client(avoiding(first)));
  await stage.finish();
}

/** A reader meets only a new holder that has yet to join, and one that missed the last write. */
async function emptyNewHolder(world) {
  const stage = await Stage.set(world, "x3", { spares: 1 });
  const [, current, behind] = stage.holders;
  await stage.put();
  await stage.put(stage.client(avoiding(behind)));
  stage.seclude(stage.spares[0]);
  await stage.reassign(0, stage.spares[0]);
  const reader = stage.client(avoiding(current));
  await stage.briefly(reader, stage.get(reader));
  await stage.finish();
}

/** A write is chosen and read, its writer hears nothing of it, and it tries again only after `meanwhile`. */
function lostAcknowledgement(meanwhile) {
  return async (world) => {
    const stage = await Stage.set(world, "x3");
    const retry = gate();
    let accepts = 0;
    const writer = stage.client((_to, { accept }) => (accepts === 3 ? retry : accept && ++accepts && "mute"));
    const write = bear(stage.put(writer));
    await stage.moment();
    await stage.get();
    await meanwhile(stage);
    retry.open();
    await write;
    await stage.finish();
  };
}

async function overflowTheLog(stage) {
  const client = stage.client();
  for (let writes = 0; writes <= LOG_ENTRIES_MAX; writes++) await stage.put(client);
}

async function deleteAndPurge(stage) {
  await stage.delete();
  await stage.until("the tombstone is purged", () => stage.holders.every(hasPurged));
}

/** One holder misses a delete, and stays out of touch for longer than a tombstone is kept. */
async function missedDelete(world) {
  const stage = await Stage.set(world, "x3");
  const [away, , last] = stage.holders;
  await stage.put();
  stage.seclude(away);
  await stage.delete(stage.client(avoiding(away)));
  await world.sleep(12_000);
  await stage.get(stage.client(avoiding(last)));
  await stage.finish();
}

/** A holder that missed a delete answers a call. It catches up, and only after a purge does the call reach the others. */
function purgeDuringARound(call) {
  return async (world) => {
    const stage = await Stage.set(world, "x3");
    const [away] = stage.holders;
    await stage.put();
    await stage.moment();
    stage.seclude(away);
    await stage.delete(stage.client(avoiding(away)));
    await world.sleep(12_000);
    const [catchUp, late] = [gate(), gate()];
    let isCatchingUp = false;
    stage.direct(away, (_to, { listGroup }) => listGroup && (isCatchingUp = true) && catchUp);
    await stage.until("it is about to catch up", () => isCatchingUp);
    const caller = stage.client((to) => to !== away && late);
    const ended = bear(call(stage, caller));
    await stage.moment();
    catchUp.open();
    await stage.moment();
    stage.seclude();
    await world.sleep(1500);
    late.open();
    await ended;
    await stage.finish();
  };
}

/** An accept reaches a holder long after its value has been deleted and the tombstone purged. */
async function acceptAfterThePurge(world) {
  const stage = await Stage.set(world, "x3");
  const late = gate();
  await stage.put(stage.client((to, { accept }) => accept && to === stage.holders[0] && late));
  await deleteAndPurge(stage);
  late.open();
  await stage.moment();
  await stage.get();
  await stage.finish();
}

/** The news that one write is chosen arrives between the two rounds of the next. */
async function lateLearn(world) {
  const stage = await Stage.set(world, "2+1");
  const [learns, accepts] = [gate(), gate()];
  await stage.put(stage.client((_to, { learn }) => learn && learns));
  const write = stage.put(stage.client((_to, { accept }) => accept && accepts));
  await stage.moment();
  learns.open();
  await stage.moment();
  accepts.open();
  await write;
  await stage.finish();
}

/** A writer dies after one accept. The other holders are lost and rebuilt one by one, and then someone reads. */
async function writeThatOutlivesItsPages(world) {
  const stage = await Stage.set(world, "3+2", { spares: 3 });
  const [lone] = stage.holders;
  await stage.put();
  const writer = stage.client(acceptedOnlyBy(lone));
  await stage.briefly(writer, stage.put(writer));
  stage.seclude(lone);
  for (const [index, spare] of stage.spares.entries()) {
    stage.holders[index + 1].destroy();
    await stage.replace(index + 1, spare);
  }
  const reader = stage.client();
  await stage.briefly(reader, stage.get(reader));
  await stage.finish();
}

/** A put-if-absent builds on a half-accepted delete and is half accepted itself. Its retry finds the old value. */
async function conditionThatHeldOnce(world) {
  const stage = await Stage.set(world, "x3");
  const [lone, , last] = stage.holders;
  await stage.put();
  const deleter = stage.client(acceptedOnlyBy(lone));
  await stage.briefly(deleter, stage.delete(deleter));
  let accepts = 0;
  const firstAttempt = (to, request) => (request.accept && ++accepts, avoiding(last)(to) ?? acceptedOnlyBy(lone)(to, request));
  const writer = stage.client((to, request) => (accepts < 3 ? firstAttempt(to, request) : avoiding(lone)(to)));
  await bear(stage.put(writer, null));
  await stage.get(stage.client(avoiding(last)));
  await stage.finish();
}

export const RULE_SCENARIOS = {
  R1: oldMap,
  R2: halfOfAnEvenGroup,
  R3: halfAcceptedWrite,
  R4: emptyNewHolder,
  R5: lostAcknowledgement((stage) => stage.put()),
  R6: [lostAcknowledgement(overflowTheLog), lostAcknowledgement(deleteAndPurge)],
  R7: missedDelete,
  "R7-floor": acceptAfterThePurge,
  "R7-round": [
    purgeDuringARound((stage, client) => stage.get(client)),
    purgeDuringARound((stage, client) => stage.objects.list(client.pool)),
    purgeDuringARound((stage, client) => stage.put(client, null)),
  ],
  R8: lateLearn,
  R9: writeThatOutlivesItsPages,
  R10: conditionThatHeldOnce,
};

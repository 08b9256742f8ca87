// Headers that share a signature: how a retry could make them, and what becomes of those that the first release has left.

import assert from "node:assert/strict";
import { scrubCluster } from "../../../dist/client/direct/scrub.js";
import { range } from "../../../dist/coding/lists.js";
import { pageIdOf } from "../../../dist/protocol/header.js";
import { updateSummary } from "../../../dist/protocol/holder/group-summary.js";
import { settleBlock } from "../../../dist/protocol/proposer/write.js";
import { avoiding, gate, Stage } from "./stage.js";

const OTHER_ID = "otherIds";

async function withVolume(world, code = "4+2", options = {}) {
  world.outAfterMs = 600_000;
  const stage = await Stage.set(world, code, options);
  await stage.createVolume();
  const name = [...stage.holders[0].blocks.keys()].find((name) => name.startsWith("b"));
  const recordOn = ({ blocks }) => blocks.get(name);
  /** Replaces a record behind its holder's back. The totals stay right if the signature, the pages' count and the pending work do. */
  const plant = (node, changes) => {
    world.watch.plantedBallots.add(recordOn(node).ballot);
    node.store.putBlock(world.pool.id, name, recordOn(node), { ...recordOn(node), ...changes }, "now");
  };
  const rot = (node) => {
    const { place } = recordOn(node).pages[0];
    place.bytes = undefined;
    node.holder.store.withoutPins(() => node.holder.acceptor.setSuspect(world.pool.id, name, place, true));
  };
  return Object.assign(stage, { ref: { pool: world.pool.id, group: 0, name }, recordOn, plant, rot });
}

/** A write's first accept reaches one holder alone, and its retry all the others. */
async function retryBeside(stage, lone) {
  const writer = stage.client();
  const volume = await stage.openVolume(writer);
  let first;
  stage.direct(writer, (to, { accept }) => {
    first ??= accept?.ballot;
    return first && (accept?.ballot === first ? to !== lone : to === lone) && "drop";
  });
  await stage.blocks.write(volume, 0, 2, 6);
  await stage.moment();
}

/** As a client of the first release sends them. */
function inexactly(_to, { prepare, accept }) {
  delete prepare?.exact;
  delete accept?.edit?.baseDigest;
}

/** A writer dies after its prepare, so that the holders settle the block. */
async function leaveUnsettled(stage) {
  const writer = stage.client();
  const volume = await stage.openVolume(writer);
  let first;
  stage.direct(writer, (_to, { prepare }) => !(prepare && prepare.ballot === (first ??= prepare.ballot)) && "drop");
  await stage.briefly(writer, stage.blocks.write(volume, 0, 0, stage.blocks.cells));
}

async function retriedDelta(world) {
  const stage = await withVolume(world);
  await retryBeside(stage, stage.holders[0]);
  await stage.blocks.write(await stage.openVolume(), 0, 0, 1);
  await leaveUnsettled(stage);
  await stage.finish();
}

async function signaturesOfAttempts(world) {
  const stage = await withVolume(world);
  await retryBeside(stage, stage.holders[0]);
  const [lost, won] = stage.holders.map((node) => stage.recordOn(node).header);
  assert.notEqual(lost.signature, won.signature);
  await stage.finish();
}

/** One holder has an attempt that lost, with the signature of the one that won. It differs in its pages, or only in its log. */
function editAfterAnOldRetry(script, { isOldHolder = false, differs = "pageIds" } = {}) {
  return async (world) => {
    const stage = await withVolume(world);
    const [lone, other] = stage.holders;
    await retryBeside(stage, lone);
    const [lost, won] = [stage.recordOn(lone).header, stage.recordOn(other).header];
    plantTwin(stage, lone, { ...won, [differs]: lost[differs] });
    if (isOldHolder) {
      const handle = lone.handle.bind(lone);
      lone.handle = (request) => {
        const hasTwin = stage.recordOn(lone).header.log === lost.log;
        assert.ok(!request.accept?.edit || !hasTwin, "an edit was sent to a holder without its base");
        // The writer's read would put it right first.
        return request.learn && hasTwin ? { refusal: "busy" } : handle(request);
      };
    }
    // A new client would reconcile the two before it edits. An old one sees nothing in the other page ids.
    if (script) disguise(lone, won);
    await stage.blocks.write(await stage.openVolume(stage.client(script)), 0, 0, 1);
    await leaveUnsettled(stage);
    await stage.finish();
  };
}

/** Unlike `plant`, it may change the signature. */
function plantTwin(stage, node, header) {
  const { ref } = stage;
  const group = node.store.group(ref.pool, 0);
  updateSummary(group, ref.name, stage.recordOn(node), { ...stage.recordOn(node), header });
  stage.plant(node, { header });
}

/** The node's replies show this header in place of its twin. */
function disguise(node, header) {
  const handle = node.handle.bind(node);
  node.handle = async (request) => {
    const reply = await handle(request);
    return reply.state?.header?.signature === header.signature ? { ...reply, state: { ...reply.state, header } } : reply;
  };
}

/** No holder has heard that the last write is chosen, so each refuses an edit that gives just a signature. */
function oldClientAfterLostLearns([code, downSlot]) {
  return async (world) => {
    const stage = await withVolume(world, code);
    await stage.blocks.write(await stage.openVolume(stage.client((_to, { learn }) => learn && "drop")), 0, 0, 1);
    stage.holders[downSlot]?.kill();
    const volume = await stage.openVolume(stage.client(inexactly));
    const startedAt = world.scheduler.now;
    await stage.blocks.write(volume, 0, 0, downSlot ? 2 : 1);
    assert.ok(world.scheduler.now - startedAt < 100, "the write had to wait");
    stage.holders[downSlot]?.start();
    await stage.finish();
  };
}

/**
 * What the first release leaves after it has applied an edit to twins: at one ballot, the holders of `astray` take for chosen
 * a header with other ids for the pages of `renamed`. Each holder has only the page that its own header names.
 */
async function diverged(world, astray, renamed, options) {
  const stage = await withVolume(world, "4+2", options);
  await stage.blocks.write(await stage.openVolume(), 0, 0, 1);
  await stage.moment();
  for (const slot of astray) {
    const { header, pages } = stage.recordOn(stage.holders[slot]);
    const ids = range(6).map((at) => (renamed.includes(at) ? OTHER_ID : pageIdOf(header, at)));
    stage.plant(stage.holders[slot], { header: { ...header, pageIds: ids.join("") }, pages: [{ ...pages[0], id: ids[slot] }] });
  }
  return stage;
}

/** The twin of those astray never decodes. In the last case the other does not either. */
const DIVERGENCES = [
  [[0], [1, 2, 3]],
  [[5], [1, 2, 3]],
  [
    [0, 1],
    [1, 2, 3, 4],
  ],
  [
    [0, 1, 2],
    [0, 1, 2, 3, 4, 5],
  ],
];

const everyDivergence = (story) => DIVERGENCES.map((which) => async (world) => story(await diverged(world, ...which), which[0]));

/** With the first release on some of the holders: their sums lack the digest of page ids. */
function scrubbed(oldSlots) {
  return async (stage, astray) => {
    for (const node of oldSlots.map((slot) => stage.holders[slot])) {
      const handle = node.handle.bind(node);
      node.handle = (request) => handle(request).then((reply) => (reply.scrub && (reply.scrub.pageIdsDigest = ""), reply));
    }
    const scrub = async () => (await scrubCluster(stage.client().session.proposer, "")).badPages;
    const found = await scrub();
    assert.ok(found.every(({ fault, repaired, key }) => fault === "wrong" && repaired && key === "volume"));
    for (const slot of astray)
      assert.ok(
        found.some((page) => page.slot === slot),
        `slot ${slot} was not reported`,
      );
    await stage.moment();
    assert.deepEqual(await scrub(), []);
    await stage.finish();
  };
}

async function settled(stage) {
  await leaveUnsettled(stage);
  await stage.finish();
}

async function patched(stage) {
  await stage.blocks.write(await stage.openVolume(), 0, 3, 1);
  await stage.finish();
}

async function read(stage) {
  await stage.blocks.readAll(await stage.openVolume());
  await scrubCluster(stage.client().session.proposer, "");
  await stage.finish();
}

/** The holders that answer first all have one twin, which lacks a page without those that the slow holders have. */
async function settledWithSlowHolders(world) {
  const stage = await diverged(world, [4, 5], [4, 5]);
  stage.rot(stage.holders[0]);
  const slow = gate();
  const { proposer } = stage.client((to) => stage.holders.indexOf(to) >= 4 && slow).session;
  const settle = settleBlock(proposer, stage.ref, proposer.within(5000));
  await stage.moment();
  slow.open();
  await settle;
  await stage.finish();
}

/** Those that answer have as many pages for one twin as for the other. The rest would show which is whole. */
async function settledWithSilentHolders(world) {
  const stage = await diverged(world, [0, 1], [0, 1, 2, 3, 4, 5]);
  stage.seclude(...stage.holders);
  stage.rot(stage.holders[3]);
  const { proposer } = stage.client(avoiding(...stage.holders.slice(4))).session;
  await assert.rejects(settleBlock(proposer, stage.ref, proposer.within(500)), { message: /which of two headers/ });
  await stage.finish();
}

/** The pages that only the sound twin names have failed a read, and the holder that is astray answers first. */
async function settledWithSuspectPages(world) {
  const stage = await diverged(world, [0], [1, 2, 3]);
  for (const node of stage.holders.slice(1, 4))
    node.holder.store.withoutPins(() =>
      node.holder.acceptor.setSuspect(world.pool.id, stage.ref.name, stage.recordOn(node).pages[0].place, true),
    );
  const { proposer } = stage.client((to) => to !== stage.holders[0] && world.sleep(3)).session;
  await settleBlock(proposer, stage.ref, proposer.within(5000));
  await stage.finish();
}

/** What the first release leaves when it rebuilds a page that was suspect. */
async function replacedSuspects(world) {
  const stage = await withVolume(world);
  for (const node of stage.holders.slice(0, 3)) {
    const [good] = stage.recordOn(node).pages;
    const bad = { ...good, id: `?${good.id}`, place: { ...good.place, offset: good.place.offset + 1e6, bytes: undefined } };
    stage.plant(node, { pages: [bad, good] });
  }
  await stage.blocks.readAll(await stage.openVolume());
}

/** The first voter to answer a new holder is astray. */
async function joined(world) {
  const stage = await diverged(world, [0], [1, 2, 3], { spares: 1 });
  const [astray] = stage.holders;
  const [joiner] = stage.spares;
  stage.holders[5].destroy();
  stage.direct(joiner, (to, { listGroup }) => listGroup && to !== astray && world.sleep(10));
  await stage.reassign(5, joiner);
  while (!stage.recordOn(joiner)?.header) await world.sleep(0.1);
  assert.ok(!stage.recordOn(joiner).header.pageIds.includes(OTHER_ID), "it took the twin that does not decode");
  await stage.finish();
}

/** The holder that is astray loses its page, and a read's quorum does not include it. */
async function rebuilt(world) {
  const stage = await diverged(world, [5], [1, 2, 3]);
  stage.rot(stage.holders[5]);
  await stage.finish();
}

export const TWIN_SCENARIOS = {
  R11: retriedDelta,
  "attempt-ids": signaturesOfAttempts,
  "twins-and-edits": [
    editAfterAnOldRetry(undefined),
    editAfterAnOldRetry(undefined, { isOldHolder: true, differs: "log" }),
    editAfterAnOldRetry(inexactly),
    editAfterAnOldRetry(() => undefined),
  ],
  "old-client-edits": [["4+2"], ["2+1"], ["2+1", 2], ["x3"]].map(oldClientAfterLostLearns),
  "twins-scrubbed": [[], [0, 5], range(6)].map(scrubbed).flatMap(everyDivergence),
  "twins-settled": [...[settled, patched, read].flatMap(everyDivergence), settledWithSlowHolders, settledWithSilentHolders],
  "twins-suspect": settledWithSuspectPages,
  "replaced-suspects": replacedSuspects,
  "twins-healed": [joined, rebuilt],
};

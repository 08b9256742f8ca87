// The first release could leave holders with headers that have one ballot and one signature, and name different pages.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { absentHeader, encodePages, nextHeader, NO_BYTES } from "../../dist/protocol/header.js";
import { requestTo } from "../../dist/protocol/proposer/round.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipWithoutRelease } from "../support/release.js";
import { until } from "../support/wait.js";

const BLOCK_BYTES = 64 << 10;

let cluster;
before(async () => {
  cluster = await TestCluster.start({ nodes: 6, pools: { default: "4+2" }, level: skipWithoutRelease() ? undefined : 1 });
});
after(() => cluster.stop());

/** A volume of one block, and the means to talk to that block's holders. */
async function oneBlock(name) {
  const volume = await cluster.pool().createVolume(name, { size: BLOCK_BYTES });
  const { proposer } = cluster.client.session;
  const { ref, owner } = volume.block(0);
  const { view } = proposer.place(ref);
  const ask = (slot, operation) =>
    proposer.network.call(view.slots[slot].node, requestTo(view, view.slots[slot], ref.name, operation));
  const states = () => Promise.all(view.slots.map(async ({ slot }) => (await ask(slot, { read: {} })).state));
  const untilAgreed = () =>
    until("the holders agree", async () => {
      const all = await states();
      for (const state of all) assert.deepEqual(state, all[0]);
      return all[0].chosen;
    });
  return { volume, proposer, ref, owner, view, ask, states, untilAgreed };
}

/** A volume opened by a client that loses the requests which `network.isLost` picks. */
async function openLossy(client, name) {
  const { network } = client.session.proposer;
  const call = network.call.bind(network);
  network.call = (node, request) => (network.isLost?.(request) ? Promise.reject(new Error("reset")) : call(node, request));
  return { network, theirs: await client.pool("default").openVolume(name) };
}

/** A write whose first accept reaches slot 0 alone and whose retry reaches the others, then a Δ. Resolves to the block's bytes. */
async function retryThenPatch(client, { volume, states }) {
  const bytes = bytesFor("retried", BLOCK_BYTES);
  await volume.write(0, bytes);
  const { network, theirs } = await openLossy(client, volume.name);
  let first;
  network.isLost = ({ accept, slot }) => (first ??= accept?.ballot) && (accept?.ballot === first) !== (slot === 0);
  await theirs.write(16 << 10, bytes.fill(2, 16 << 10).subarray(16 << 10));
  await until("the retry is known to be chosen", async () => (await states()).slice(1).every(({ chosen }) => chosen));
  network.isLost = undefined;
  await theirs.write(0, bytes.fill(3, 0, 4096).subarray(0, 4096));
  return bytes;
}

for (const release of [false, true]) {
  const [whose, skip] = release ? ["the first release's", skipWithoutRelease()] : ["this", false];

  test(`a write that ${whose} SDK retries after a reset leaves a block that the next Δ keeps whole`, { skip }, async () => {
    const block = await oneBlock(`retried by ${whose}`);
    const bytes = await retryThenPatch(await cluster.connect({ release }), block);
    await block.untilAgreed();
    assertSameBytes(await block.volume.read(0, BLOCK_BYTES), bytes);
  });

  test(`${whose} SDK changes a block whose holders have not heard that its last write is chosen`, { skip }, async () => {
    const { volume } = await oneBlock(`unheard of by ${whose}`);
    const { network, theirs } = await openLossy(await cluster.connect({ release }), volume.name);
    const ballots = new Set();
    network.isLost = ({ prepare, learn }) => (prepare && ballots.add(prepare.ballot), learn);
    const bytes = bytesFor("unheard", BLOCK_BYTES);
    await theirs.write(0, bytes);
    ballots.clear();
    await theirs.write(0, bytes.fill(3, 0, 4096).subarray(0, 4096));
    assert.ok(ballots.size <= 6, `it took ${ballots.size} attempts`);
    assertSameBytes(await volume.read(0, BLOCK_BYTES), bytes);
  });
}

// In the first case slot 0 names three pages that no one has. In the second neither header has the four that it needs.
const DISAGREEMENTS = [
  ["one holder is astray", { astray: [0], renamed: [1, 2, 3] }],
  ["the holders are split in halves", { astray: [0, 1, 2], renamed: [0, 1, 2, 3, 4, 5] }],
];

for (const [what, { astray, renamed }] of DISAGREEMENTS) {
  test(`a scrub finds and reconciles stored twins where ${what}`, async () => {
    const { volume, proposer, ref, owner, view, ask, untilAgreed } = await oneBlock(what);
    const bytes = bytesFor(what, BLOCK_BYTES);
    const { pages, offers } = encodePages(parseCode("4+2"), ref.name, bytes, Math.random);
    const ballot = proposer.ballots.next(view.epoch);
    for (const { slot } of view.slots) {
      const ids = offers.map(({ id }, at) => (astray.includes(slot) && renamed.includes(at) ? "otherIds" : id));
      const content = { ...pages, pageIds: ids.join(""), tombstone: false, meta: NO_BYTES, owner, due: false };
      const header = nextHeader(absentHeader(""), content, { name: ref.name, writeId: "one-writeId", ballot });
      assert.ok((await ask(slot, { learn: { ballot, header, page: { ...offers[slot], id: ids[slot] } } })).stored);
    }
    await cluster.untilHealthy();

    const { badPages, incompleteGroups } = await cluster.client.scrub();
    assert.equal(incompleteGroups, 0);
    assert.deepEqual(
      badPages.map(({ key, slot, fault, repaired }) => [key, slot, fault, repaired]),
      (astray.length === 1 ? astray : [0, 1, 2, 3, 4, 5]).map((slot) => [what, slot, "wrong", true]),
    );
    await untilAgreed();
    assert.deepEqual((await cluster.client.scrub()).badPages, []);
    assertSameBytes(await volume.read(0, BLOCK_BYTES), bytes);
  });
}

test(
  "a scrub reconciles the twins that the first release has made on one of its nodes",
  { skip: skipWithoutRelease() },
  async () => {
    const block = await oneBlock("made by the release");
    const { name } = block.proposer.maps.current().nodes[block.view.slots[0].node];
    await cluster.node(name).restart({ release: true });
    await cluster.untilHealthy();
    const bytes = await retryThenPatch(await cluster.connect({ release: true }), block);
    await until("the Δ is known to be chosen", async () => (await block.states()).every(({ chosen }) => chosen));
    const [astray, other] = await block.states();
    assert.equal(astray.ballot, other.ballot);
    assert.notEqual(astray.header.pageIds, other.header.pageIds);

    const { badPages } = await cluster.client.scrub();
    assert.deepEqual(
      badPages.map(({ node, fault, repaired }) => [node, fault, repaired]),
      [[name, "wrong", true]],
    );
    await block.untilAgreed();
    assertSameBytes(await block.volume.read(0, BLOCK_BYTES), bytes);
  },
);

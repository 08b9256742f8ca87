// The rules by which a map is confirmed, published, followed and restored, one message at a time.
import assert from "node:assert/strict";
import { test } from "node:test";
import { systemClock } from "../../dist/base/clock.js";
import { DEFAULT_SETTINGS, MapKeeper } from "../../dist/coordinator/map-keeper.js";
import { Publisher } from "../../dist/coordinator/publisher.js";
import { ensureNewestMap } from "../../dist/coordinator/restore.js";
import { NO_VERSION, supersedes, versionOf } from "../../dist/map/lineage.js";
import { MapFollower } from "../../dist/node/map-follower.js";
import { SILENT } from "./support.js";

/** At epoch 5, with one node for each letter, which is its zone. */
function mapWith(zones) {
  const nodes = [...zones].map((zone, number) => ({
    number,
    id: `${number}`,
    name: `n${number}`,
    address: `n${number}:1`,
    zone,
    state: "up",
  }));
  const lineage = [{ fromEpoch: 2, id: "first" }];
  return { clusterId: "c", epoch: 5, nodes, pools: [], deletedPools: [], settings: DEFAULT_SETTINGS, coordinators: [], lineage };
}

/** What a coordinator with this term would make of the map in so many changes. */
function after(map, term, changes = 1) {
  return {
    ...map,
    epoch: map.epoch + changes,
    coordinators: [term],
    lineage: [...map.lineage, { fromEpoch: map.epoch + 1, id: term }],
  };
}

function storeOf(map) {
  const store = { map, load: async () => store.map, save: async (next) => void (store.map = next) };
  return store;
}

async function coordinatorOf(map) {
  const store = storeOf(map);
  const maps = await MapKeeper.open(store, "ours");
  const publisher = new Publisher(maps, systemClock, Math.random);
  const beat = async (node, used, proposal) => {
    const { epoch, term } = versionOf(used);
    const heartbeat = { clusterId: "c", id: `${node}`, knownEpoch: epoch, knownTerm: term, proposed: versionOf(proposal) };
    publisher.checkHistory(heartbeat);
    if (!maps.isSuperseded) await publisher.hear(heartbeat);
    return publisher.newsFor(heartbeat);
  };
  const beats = (nodes, ...versions) => Promise.all(nodes.map((node) => beat(node, ...versions)));
  return { store, maps, publisher, beat, beats };
}

const touch = (map) => ({ ...map });
const withOut =
  (...numbers) =>
  (map) => ({ ...map, nodes: map.nodes.map((node) => (numbers.includes(node.number) ? { ...node, state: "out" } : node)) });

test("a coordinator stores nothing until it has heard a majority that has no other map", async () => {
  const map = mapWith("abcde");
  const { store, maps, publisher, beat, beats } = await coordinatorOf(map);
  const draft = await maps.change(touch);
  assert.deepEqual(await beats([0, 1], map), [{}, {}]);
  await beat(2, map, after(map, "lost"));
  assert.equal(store.map, map);
  assert.match(publisher.hindrance().message, /--restore-from/);
  await beat(3, map);
  assert.equal(store.map, draft);
  assert.equal((await beat(2, map, after(map, "lost"))).proposal, draft);
});

test("a map is handed out only once a majority in two zones has stored it", async () => {
  const map = mapWith("aaabb");
  const { maps, publisher, beat, beats } = await coordinatorOf(map);
  await beats([0, 1, 2, 3, 4], map);
  const next = await maps.change(touch);
  assert.deepEqual(await beat(0, map), { map: undefined, proposal: next });
  await beats([0, 1, 2], map, next);
  assert.equal(publisher.published, map);
  await beat(3, map, after(map, "other"));
  assert.equal(publisher.published, map);
  assert.deepEqual((await beat(3, map, next)).published, versionOf(next));
  assert.equal((await beat(4, map)).map, next);

  const last = await maps.change(touch);
  await beats([0, 3], next, last);
  assert.equal(publisher.published, next);
});

test("the maps that two coordinators make from one backup are told apart", async () => {
  const changed = async (term) => {
    const maps = Object.assign(await MapKeeper.open(storeOf(mapWith("abc")), term), { isConfirmed: true });
    return [await maps.change(touch), await maps.change(touch)];
  };
  const [[ours, ourNext], [, theirNext]] = [await changed("ours"), await changed("theirs")];
  assert.deepEqual([supersedes(ourNext, ours), supersedes(theirNext, ours)], [true, false]);
});

test("a map that puts nodes out needs half of those that were in, unless the operator has given them up", async () => {
  const map = mapWith("abcdef");
  const { maps, publisher, beats } = await coordinatorOf(map);
  await beats([0, 1, 2, 3], map);
  const next = await maps.change(withOut(3, 4, 5));
  await beats([0, 1], map, next);
  assert.equal(publisher.published, map);
  await publisher.giveUp(map.nodes.slice(4));
  assert.equal(publisher.published, next);
});

test("a node's map of the same epoch and another lineage stops the coordinator, unless that node is out", async () => {
  const base = mapWith("abc");
  const [ours, theirs] = [withOut(2)(after(base, "backup", 2)), after(base, "lost", 2)];
  const { maps, beat, beats } = await coordinatorOf(ours);
  await beats([0, 1], { ...ours, lineage: [] });
  await assert.rejects(beat(2, theirs), { code: "REFUSED" });
  assert.equal(maps.obstacle(), undefined);
  assert.deepEqual(await beat(1, theirs), {});
  await assert.rejects(maps.change(touch), /lacks changes of node "n1"'s.*--restore-from/);
});

test("a map that is confirmed only on the operator's word outranks what the lost nodes have", async () => {
  const map = mapWith("abc");
  const theirs = after(map, "lost", 20);
  const { store, maps, publisher, beat } = await coordinatorOf(map);
  await beat(0, map);
  await publisher.giveUp(map.nodes.slice(1));
  assert.ok(supersedes(store.map, theirs));
  assert.equal((await beat(1, theirs)).proposal, store.map);
  const { epoch } = store.map;
  assert.equal((await maps.change(touch)).epoch, epoch + 1);
});

test("a coordinator that hears just half of the nodes says which to drain, also once they are out", async () => {
  const map = mapWith("aabb");
  const { maps, publisher, beats } = await coordinatorOf(map);
  await beats([0, 1], map);
  assert.equal(publisher.isStuck, false);
  await maps.change(withOut(2, 3));
  assert.ok(publisher.isStuck);
  assert.match(publisher.hindrance().message, /start "n2", "n3", or "strewn drain"/);
  await publisher.giveUp(map.nodes.slice(2));
  await beats([0, 1], map, maps.stored);
  assert.equal(publisher.hindrance(), undefined);
});

test("no process takes a later map of another lineage, unless it is restored", () => {
  const base = mapWith("abc");
  const [used, fork] = [after(base, "one"), after(base, "other", 3)];
  assert.deepEqual(
    [fork, { ...fork, lineage: [] }, after(used, "next")].map((map) => supersedes(map, used)),
    [false, true, true],
  );
});

test("a node uses a proposal only once it is published, and keeps the later of two", async () => {
  let used = mapWith("abc");
  const base = used;
  const stored = [];
  const follower = new MapFollower({
    current: () => used,
    adopt: async (map) => (used = map),
    storeProposal: async (map) => stored.push(map),
  });
  const [first, second] = [after(base, "ours"), after(base, "ours", 2)];
  await follower.take({ proposal: second });
  await follower.take({ proposal: first });
  await follower.take({ published: versionOf(first) });
  assert.deepEqual([used, stored, follower.versions().proposed], [base, [second], versionOf(second)]);
  await follower.take({ published: versionOf(second) });
  assert.deepEqual([used, follower.versions().proposed], [second, NO_VERSION]);
});

test("a restore takes a proposal that may have been published, and none of a dead history", async () => {
  const base = mapWith("abc");
  let without = [];
  const restore = async (...answers) => {
    const store = storeOf(undefined);
    const ask = async (address) => answers[Number(address[1])];
    await ensureNewestMap(
      store,
      { glance: ask, askPatiently: ask },
      { restore: { from: ["n0:1"], without }, random: () => 0, log: SILENT },
    );
    assert.ok(answers.every(({ map }) => supersedes(store.map, map)));
    return store.map.coordinators;
  };
  assert.deepEqual(await restore({ map: base }, { map: base, proposal: after(base, "last") }, { map: base }), ["last"]);
  assert.deepEqual(await restore({ map: base, proposal: after(base, "dead", 5) }, { map: after(base, "used") }, { map: base }), [
    "used",
  ]);
  const forked = [{ map: after(base, "fork") }, { map: after(base, "used", 2) }, { map: base }];
  await assert.rejects(restore(...forked), { code: "REFUSED", message: /two histories: "n1,n2".*and "n0"/ });
  without = ["n0"];
  assert.deepEqual(await restore(...forked), ["used"]);
  without = ["n1"];
  assert.deepEqual(await restore(...forked), ["fork"]);
});

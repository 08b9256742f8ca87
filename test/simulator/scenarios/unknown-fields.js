// Records with fields of a later release, met by all that reads them and writes them back.

import assert from "node:assert/strict";
import { codec } from "../../../dist/base/schema.js";
import { editGroups } from "../../../dist/map/edits.js";
import { amendHead, headOf, retire } from "../../../dist/model/head.js";
import { UNKNOWN_BYTES_MAX } from "../../../dist/protocol/header.js";
import { settleBlock, writeBlock } from "../../../dist/protocol/proposer/write.js";
import { hasLater, laterField, unknownOf, withLater } from "../../support/unknown-fields.js";
import { avoiding, KEY, Stage } from "./stage.js";

const HEAD = codec("strewn.internal.v1.Head");

/** A stage whose messages are encoded, with the steps for one block: the first whose name starts with `kind`. */
async function withBlock(world, code, kind, options) {
  world.network.isEncoded = true;
  const stage = await Stage.set(world, code, options);
  await (kind === "b" ? stage.createVolume() : stage.put());
  await stage.moment();
  const name = [...stage.holders[0].blocks.keys()].find((name) => name.startsWith(kind));
  const ref = { pool: world.pool.id, group: 0, name };
  const { session } = stage.client();
  const run = async (write, ...args) => {
    await write(session.proposer, ref, ...args, session.limits());
    await stage.moment();
  };
  const recordOn = ({ blocks }) => blocks.get(name);
  return Object.assign(stage, {
    ref,
    run,
    recordOn,
    records: () => world.views[0].slots.map(({ node }) => recordOn(world.nodeNumbered(node))),
    /** As a client of a later release would. */
    rewrite: (change) => run(writeBlock, { decide: (base) => ({ kind: "write", content: change(base), keepVersion: true }) }),
    /** Behind the holder's back. */
    plant: (node, change) => node.store.putBlock(ref.pool, name, recordOn(node), change(recordOn(node)), "now"),
  });
}

function assertInHeaders(stage, after) {
  for (const { header } of stage.records()) assert.ok(hasLater("Header", header), `a header's field is lost by ${after}`);
}

async function inHeader(world) {
  const stage = await withBlock(world, "2+2", "b", { spares: 2 });
  const { blocks, holders, spares } = stage;
  const volume = await stage.openVolume();
  const edit = (through = volume) => blocks.write(through, 0, 0, 1).then(() => stage.moment());
  await stage.rewrite((base) => withLater("Header", base));
  await edit();
  assertInHeaders(stage, "an edit");
  await stage.run(settleBlock);
  assertInHeaders(stage, "a settle");
  await stage.replace(0, spares[0], "rebuild");
  assertInHeaders(stage, "a rebuild");
  await stage.replace(1, spares[1], "handover");
  assertInHeaders(stage, "a hand-over");
  await edit(await stage.openVolume(stage.client(avoiding(holders[3]))));
  await edit();
  assertInHeaders(stage, "an edit that is written whole, since a holder lacks its page");
  await blocks.write(volume, 0, 0, blocks.cells);
  await stage.moment();
  for (const { header } of stage.records()) assert.equal(unknownOf("Header", header), undefined, "a new value inherits a field");
  await stage.finish();
}

/** All holders but one have dropped the field, as those of release 0.1 do. */
const inOneCopy = (slot, step) => async (world) => {
  const stage = await withBlock(world, "x3", "b");
  const volume = await stage.openVolume();
  // Another holder's reply is lost, so that the quorum has this one's.
  const client = stage.client(
    (to, { prepare }) => step === "settle" && prepare && to === stage.holders[(slot + 1) % 3] && "mute",
  );
  stage.plant(stage.holders[slot], (record) => ({ ...record, header: withLater("Header", record.header) }));
  if (step === "edit") await stage.blocks.write(volume, 0, 0, 1);
  else await settleBlock(client.session.proposer, stage.ref, client.session.limits());
  await stage.moment();
  assertInHeaders(stage, `the next ${step}`);
  await stage.finish();
};

async function tooLong(world) {
  const stage = await withBlock(world, "x3", "o");
  const ofBytes = (bytes) => (base) => withLater("Header", base, laterField("x").repeat(bytes / 4));
  await stage.rewrite(ofBytes(UNKNOWN_BYTES_MAX));
  await assert.rejects(stage.rewrite(ofBytes(UNKNOWN_BYTES_MAX + 4)), /a bad header/);
  for (const { header } of stage.records()) assert.equal(unknownOf("Header", header).length, UNKNOWN_BYTES_MAX);
  await stage.finish();
}

async function inHead(world) {
  const stage = await withBlock(world, "x3", "o");
  const header = () => stage.records()[0].header;
  const head = () => headOf(header());
  const untilSwept = () => stage.until("the lease is swept", () => !header().due);
  const uploads = [withLater("Lease", { uploadId: "upload", lifetimeMs: 60_000 })];
  await stage.rewrite((base) => {
    const meta = HEAD.encode(withLater("Head", { ...headOf(base), value: withLater("Value", headOf(base).value), uploads }));
    return withLater("Header", { ...base, meta, due: true });
  });
  await stage.run(amendHead, (old) => retire(old, "upload", 500));
  assert.ok(hasLater("Lease", head().retired[0]), "a retired lease has lost its field");
  await untilSwept();
  assertInHeaders(stage, "a sweep");
  assert.deepEqual([hasLater("Head", head()), hasLater("Value", head().value)], [true, true]);

  await stage.put();
  await stage.moment();
  assert.deepEqual(
    [hasLater("Head", head()), hasLater("Value", head().value), hasLater("Header", header())],
    [true, false, false],
  );
  await stage.delete();
  await stage.moment();
  assert.ok(hasLater("Head", head()), "a delete has dropped the key's field");
  for await (const { key } of stage.client().pool.list()) assert.notEqual(key, KEY);
  await stage.finish();
}

async function inRecords(world) {
  const stage = await withBlock(world, "2+1", "b");
  const node = stage.holders[1];
  const record = () => stage.recordOn(node);
  const group = () => node.store.group(world.pool.id, 0);
  stage.plant(node, (old) => withLater("BlockRecord", { ...old, pages: old.pages.map((page) => withLater("StoredPage", page)) }));
  node.store.putGroup(Object.assign(group(), withLater("GroupRecord", {})), "now");
  const assertKept = (after) => {
    const kept = [hasLater("GroupRecord", group()), hasLater("BlockRecord", record()), hasLater("StoredPage", record().pages[0])];
    assert.deepEqual(kept, [true, true, true], after);
  };
  const { stamp } = record().pages[0];
  await stage.blocks.write(await stage.openVolume(), 0, 0, 1);
  await stage.moment();
  assert.ok(record().pages[0].stamp > stamp);
  assertKept("after an edit of another page");
  node.holder.store.withoutPins(() =>
    node.holder.acceptor.setSuspect(world.pool.id, stage.ref.name, record().pages[0].place, true),
  );
  await world.watch.untilHealed();
  assertKept("after a suspicion");
  node.kill();
  node.start();
  await stage.reassign(1, node);
  await world.watch.untilHealed();
  assert.ok(record().tenure > 0);
  assertKept("after a restart and a new tenure");
  await stage.finish();
}

async function inMap(world) {
  const stage = await Stage.set(world, "x3", { spares: 2 });
  const [first, second] = stage.holders;
  const later = (type, message) => withLater(`strewn.v1.${type}`, message);
  await stage.put();
  await stage.replace(0, stage.spares[0], "handover");
  await world.coordinator.maps.change((old) => {
    const edit = (entry) => later("GroupEntry", { ...entry, slots: entry.slots.map((slot) => later("SlotEntry", slot)) });
    const { nodes, pools, settings, ...map } = editGroups(old, [{ pool: old.pools[0], group: 0, edit }]);
    const [laterNodes, laterPools] = [nodes.map((node) => later("NodeEntry", node)), [later("PoolEntry", pools[0])]];
    return later("ClusterMap", { ...map, nodes: laterNodes, pools: laterPools, settings: later("Settings", settings) });
  });
  await world.coordinator.service.configure({ graceMs: 900 });
  second.kill();
  await stage.until("a holder is replaced", () => world.views[0].slots[1].node !== second.number);
  second.start();
  world.coordinator.kill();
  await world.coordinator.start();
  await stage.finish();
  for (const map of [world.map, first.disk.map]) {
    const [PoolEntry] = map.pools;
    const [GroupEntry] = PoolEntry.exceptions;
    const SlotEntry = GroupEntry.slots.find(({ slot }) => slot === 0);
    const parts = {
      ClusterMap: map,
      Settings: map.settings,
      NodeEntry: map.nodes[second.number],
      PoolEntry,
      GroupEntry,
      SlotEntry,
    };
    for (const [type, part] of Object.entries(parts))
      assert.ok(hasLater(`strewn.v1.${type}`, part), `${type} has lost its field`);
  }
}

export const UNKNOWN_FIELD_SCENARIOS = {
  "unknown-in-header": [inHeader, tooLong, ...[0, 1, 2].flatMap((slot) => [inOneCopy(slot, "edit"), inOneCopy(slot, "settle")])],
  "unknown-in-head": inHead,
  "unknown-in-records": inRecords,
  "unknown-in-map": inMap,
};

import { withMachine } from "./power/install.js";
import assert from "node:assert/strict";
import { test } from "node:test";
import { compactionJob } from "../../dist/storage/compaction.js";
import { Folder } from "../../dist/storage/folder.js";
import { openStore } from "../../dist/storage/recovery.js";
import { DamageError } from "../../dist/storage/seal.js";
import { assertSameBytes, bytesFor, seededRandom } from "../support/data.js";
import { ROOT } from "./power/file-layer.js";
import { NAMES, pageOf, putPage, recordOf, removeBlock } from "./support.js";

const quiet = { error() {}, warn() {} };
const contentOf = (name) => bytesFor(name, [100, 20_000, 100_000][NAMES.indexOf(name) % 3]);
const STORED = NAMES.slice(0, 18);

/** Runs a task on the folder of a node that has stored some blocks, and stopped. */
function withFolder(task) {
  return withMachine(seededRandom(1), (machine) =>
    machine.run(async () => {
      const folder = await Folder.open(`${ROOT}/node`, "node");
      const open = () => openStore(folder, { capacityBytes: 64 << 20, onFailure() {} }, quiet);
      const store = await open();
      await folder.update({ clusterId: "cluster" });
      for (const name of STORED) await putPage(store, name, contentOf(name));
      await store.close();
      await task({ machine, folder, open });
    }),
  );
}

async function assertStored(store, names = STORED) {
  for (const name of names) assertSameBytes((await pageOf(store, name)) ?? [], contentOf(name), name);
}

for (const code of ["EIO", "EUCLEAN"]) {
  test(`compaction keeps a segment that gives ${code}, goes on with others, and tries it seldom until it can be read`, () =>
    withFolder(async ({ machine, open }) => {
      const store = await open();
      const segmentOf = async (name) => (await recordOf(store, name)).pages[0].place.segment;
      // The first is alone in the sparsest segment, which compaction prefers.
      const kept = ["block1", "block2", "block5"];
      const [unreadable, other] = await Promise.all(kept.map(segmentOf));
      for (const name of STORED) if (!kept.includes(name)) await removeBlock(store, name);
      const job = compactionJob(store, { readPage: (_pool, name) => pageOf(store, name) });
      const compactFor = async (ms) => {
        for (const end = machine.now + ms; machine.now < end;) {
          const outcome = await job.step(new AbortController().signal).catch((error) => assert.equal(error.code, code));
          await machine.sleep(outcome === "busy" ? 1 : job.idleMs);
        }
      };

      machine.faultOf = (kind, path) => kind === "read" && path.endsWith(`0${unreadable}.seg`) && code;
      await compactFor(600_000);
      assert.equal(await segmentOf("block1"), unreadable);
      assert.deepEqual([store.segments.all.has(unreadable), store.segments.all.has(other)], [true, false]);
      assert.ok(machine.errorsInjected >= 3 && machine.errorsInjected <= 10, `${machine.errorsInjected} tries in ten minutes`);

      machine.faultOf = undefined;
      await compactFor(610_000);
      assert.equal(store.segments.all.has(unreadable), false);
      await assertStored(store, kept);
    }));
}

/** Makes `length` reads in a row fail, after `skip` have passed. */
function failReads(machine, skip, length, kinds = ["stat", "read", "get", "scan"]) {
  let reads = 0;
  machine.faultOf = (kind) => kinds.includes(kind) && ++reads > skip && reads <= skip + length && "EIO";
}

/** Runs a task with the first read failing, then with the second, and so on to its last. */
async function forEachRead(task) {
  for (let skip = 0, isFelt = true; isFelt; skip++) {
    await withFolder(async (node) => {
      await task(node, skip);
      isFelt = node.machine.errorsInjected > 0;
      assert.ok(isFelt || skip > 20, `there were only ${skip} reads`);
    });
  }
}

async function persistently(task) {
  for (let tries = 0; tries < 10; tries++) {
    try {
      return await task();
    } catch (error) {
      if (error instanceof DamageError || !/Input\/output error/.test(error.message)) throw error;
    }
  }
  assert.fail("the errors have passed, but the task still fails");
}

test("a read error that passes is no damage, wherever it meets a start, a look-up or a build of the name filter", () =>
  forEachRead(async ({ machine, folder, open }, skip) => {
    failReads(machine, skip, 2);
    await persistently(async () => {
      const store = await open();
      try {
        await store.nameFilter.build();
        assert.ok(await recordOf(store, "block0"));
      } finally {
        await store.close();
      }
    });
    machine.faultOf = undefined;
    await assertStored(await open());
    assert.equal(folder.identity.damageId, "");
  }));

test("a salvage leaves out nothing for a read error that passes", () =>
  forEachRead(async ({ machine, folder, open }, skip) => {
    await folder.update({ damaged: true, damageId: "earlier" });
    failReads(machine, skip, 3, ["stat", "get", "scan"]);
    // A run of errors that meets the new database is damage to that, and the node goes on trying.
    const store = await persistently(() => open().catch((error) => Promise.reject(new Error(error.message))));
    machine.faultOf = undefined;
    await assertStored(store);
  }));

test("a table that can never be read is damage, and its salvage ends with the rest", () =>
  withFolder(async ({ machine, folder, open }) => {
    const store = await open();
    machine.faultOf = (kind, path) => ["get", "scan"].includes(kind) && path.includes("/level/") && "EIO";
    await assert.rejects(recordOf(store, "block0"), DamageError);
    await assert.rejects(store.journal.tables.keys("b", { gte: "b" }, 1), /\.ldb: Input/);
    await store.close();
    await folder.update({ damaged: true, damageId: "unreadable" });
    machine.faultOf = (kind, path) => kind === "get" && path.includes("/level.damaged/") && "EIO";
    const inSegments = STORED.filter((name) => contentOf(name).length > 256);
    await assertStored(await open(), inSegments);
  }));

// The moments that random trials seldom hit. Here each is tried, and the power cut takes all that was not synced.

import { withMachine } from "./power/install.js";
import assert from "node:assert/strict";
import { test } from "node:test";
import { pageChecksum } from "../../dist/protocol/header.js";
import { Folder } from "../../dist/storage/folder.js";
import { openStore } from "../../dist/storage/recovery.js";
import { seededRandom } from "../support/data.js";
import { ROOT } from "./power/file-layer.js";
import { History } from "./power/history.js";
import { GROUP, POOL } from "./support.js";

const quiet = { error() {}, warn() {} };
const openFolder = () => Folder.open(`${ROOT}/node`, "node");

/** Starts as a node does, and checks the store. */
async function start(history) {
  const folder = await openFolder();
  const store = await openStore(folder, { onFailure() {} }, quiet);
  if (!folder.identity.clusterId) await folder.update({ clusterId: "cluster" });
  const { damageId } = folder.identity;
  await history.check(store, damageId);
  return { store, change: (name, page) => history.change(store, damageId, name, page, "now") };
}

async function write(history) {
  const { store, change } = await start(history);
  const number = change("");
  await store.sync();
  history.acknowledge(number);
}

function loseAllUnsynced(machine) {
  machine.root.losePower(() => 0.99);
}

/** The block that a change is to, or "" for the group, and how the store says that the change is durable. */
const ACKNOWLEDGEMENTS = {
  "durable() of a block": ["block", (store) => store.durable(POOL, GROUP, "block")],
  "durable() of a group": ["", (store) => store.durable(POOL, GROUP, "block")],
  "sync()": ["", (store) => store.sync()],
  "tick()": ["", (store) => store.journal.tick()],
  durableCommit: [
    "",
    async ({ journal }, machine) => {
      while (journal.durableCommit === 0) await machine.sleep(0.01);
    },
  ],
};

for (const [what, [name, acknowledgement]] of Object.entries(ACKNOWLEDGEMENTS)) {
  test(`a change survives a power cut straight after ${what}, asked before its commit or during it`, async () => {
    for (const isUnderWay of [false, true]) {
      await withMachine(seededRandom(1), async (machine) => {
        const history = new History();
        await machine.run(async () => {
          const { store, change } = await start(history);
          await store.pin(POOL, name, GROUP).loading;
          const bytes = Buffer.from("page");
          const checksum = pageChecksum(name, bytes);
          let number;
          if (name) await store.writePage(name, bytes, checksum, (place) => (number = change(name, { bytes, checksum, place })));
          else number = change(name);
          if (isUnderWay) await new Promise(setImmediate);
          assert.equal(store.journal.writing !== undefined, isUnderWay);
          await acknowledgement(store, machine);
          history.acknowledge(number);
        });
        loseAllUnsynced(machine);
        await machine.run(() => start(history));
      });
    }
  });
}

for (const what of ["first start", "salvage"]) {
  test(`after a kill at any step of a ${what}, what the next process acknowledges survives a power cut`, async () => {
    for (let step = 0, hasEnded = false; !hasEnded; step++) {
      await withMachine(seededRandom(step), async (machine) => {
        const history = new History();
        if (what === "salvage") {
          await machine.run(() => write(history));
          await machine.run(async () => (await openFolder()).update({ damaged: true, damageId: "found" }));
        }
        await machine.run(() => start(history).then(() => (hasEnded = true)), [{ does: "stops", skip: -1, then: step }]);
        await machine.run(() => write(history));
        loseAllUnsynced(machine);
        await machine.run(() => start(history));
        assert.ok(!hasEnded || step > 20, `there were only ${step} steps`);
      });
    }
  });
}

test("a folder that got its identity, but whose own name was never synced, survives a power cut after the next start", () =>
  withMachine(seededRandom(1), async (machine) => {
    const history = new History();
    await machine.run(async () => {
      machine.faultOf = (kind, path) => kind === "sync" && path === ROOT && "EIO";
      await assert.rejects(openFolder(), { code: "EIO" });
      await machine.sleep(1e6);
      machine.faultOf = undefined;
    });
    await machine.run(() => write(history));
    loseAllUnsynced(machine);
    await machine.run(() => start(history));
  }));

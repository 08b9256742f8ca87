// Δ updates of one page. The block's other pages must come through unchanged, even when they have to be decoded.

import assert from "node:assert/strict";
import { parseCode } from "../../../dist/coding/code.js";
import { range } from "../../../dist/coding/lists.js";
import { replyQuorum } from "../../../dist/map/groups.js";
import { lossesBorne } from "../../../dist/map/quorums.js";
import { pageIdOf } from "../../../dist/protocol/header.js";
import { avoiding, gate, Stage } from "./stage.js";

/** A read of the old page, then a prepare, an accept and a learn for each holder. */
const requestsOfAnUpdate = (width) => 1 + 3 * width;

function subsets(items, size) {
  return size === 0 ? [[]] : items.flatMap((item, at) => subsets(items.slice(at + 1), size - 1).map((rest) => [item, ...rest]));
}

function dyingWriter(code, cells, sentMax, lost) {
  return async (world) => {
    const stage = await Stage.set(world, code);
    await stage.createVolume();
    const writer = stage.client();
    const volume = await stage.openVolume(writer);
    let sent = 0;
    stage.direct(writer, () => (++sent > sentMax ? "drop" : undefined));
    await stage.briefly(writer, stage.blocks.write(volume, 0, 0, cells));
    const { width } = world.code;
    // A whole block needs no read, and an accept for only W holders.
    const expected = cells === stage.blocks.cells ? 2 * width + replyQuorum(width) : requestsOfAnUpdate(width);
    assert.ok(sentMax < expected ? sent > sentMax : sent === expected, `the update took ${sent} requests`);
    for (const slot of lost) stage.holders[slot].destroy();
    await stage.blocks.readAll(await stage.openVolume());
  };
}

/** Every step at which the writer can die, with every loss that the code bears, for a whole page and for half of one. */
function everyDeath(name) {
  const code = parseCode(name);
  const losses = subsets(range(code.width), lossesBorne(code));
  const steps = range(requestsOfAnUpdate(code.width) + 1);
  return steps.flatMap((sent) => losses.flatMap((lost) => [1, 2].map((cells) => dyingWriter(name, cells, sent, lost))));
}

/** A check holder gets the first of three Δs never, last, or with all the others twice. Then its page is needed. */
function strayDelta(mishap) {
  return async (world) => {
    const stage = await Stage.set(world, "4+2");
    await stage.createVolume();
    const late = gate();
    let deltas = 0;
    const isFirstDelta = (to, { prepare }) => to === stage.holders[4] && prepare?.page?.baseId && ++deltas === 1;
    const verdict = { lost: "drop", late }[mishap];
    const volume = await stage.openVolume(stage.client((to, request) => isFirstDelta(to, request) && verdict));
    if (mishap === "repeated") world.network.weather = { ...world.network.weather, repeats: 1, lateMs: 30 };
    for (const cell of [0, 3, 1]) await stage.blocks.write(volume, 0, cell, 1);
    assert.ok(deltas >= 3, "the writes were not sent as Δs");
    late.open();
    await stage.moment();
    stage.holders[0].kill();
    await stage.blocks.readAll(await stage.openVolume());
    stage.holders[0].start();
    await stage.finish();
  };
}

/** A holder misses one write to a block that is never left alone. The next write must give it its page. */
function hotBlock(slot) {
  return async (world) => {
    const stage = await Stage.set(world, "4+2");
    await stage.createVolume();
    const writer = stage.client();
    const volume = await stage.openVolume(writer);
    const holder = stage.holders[slot];
    stage.direct(writer, avoiding(holder));
    await stage.blocks.write(volume, 0, 2, 1);
    stage.direct(writer, undefined);
    await stage.blocks.write(volume, 0, 0, 1);
    await stage.moment();
    const [, { header, pages }] = [...holder.blocks].find(([name]) => name.startsWith("b"));
    assert.ok(
      pages.some(({ id }) => id === pageIdOf(header, slot)),
      "it lacks its page",
    );
    await stage.finish();
  };
}

async function twoWriters(world) {
  const stage = await Stage.set(world, world.pick(["4+2", "2+1"]));
  await stage.createVolume();
  const writeOften = async (page) => {
    const volume = await stage.openVolume();
    for (let writes = 0; writes < 5; writes++) await stage.blocks.write(volume, 0, 2 * page, 2);
  };
  await Promise.all([0, 1].map(writeOften));
  await stage.finish();
}

export const DELTA_SCENARIOS = {
  "delta-writer-dies": ["4+2", "2+1", "x3"].flatMap(everyDeath),
  "delta-goes-astray": ["lost", "late", "repeated"].map(strayDelta),
  "delta-hot-block": [1, 4].map(hotBlock),
  "delta-two-writers": range(20).map(() => twoWriters),
};

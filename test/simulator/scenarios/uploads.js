// An upload that has ended must never become the object: the sweeper is free to remove its blocks.

import assert from "node:assert/strict";
import { headOf } from "../../../dist/model/head.js";
import { Uploads } from "../../../dist/model/objects/uploads.js";
import { UploadCalls } from "../../support/history-uploads.js";
import { BODY_BYTES } from "../hosts.js";
import { bear, gate, KEY, Stage } from "./stage.js";

const hasBody = ({ blocks }) => [...blocks].some(([name, { header }]) => name.startsWith("b") && header?.length > 0);

async function withParts(world) {
  const stage = await Stage.set(world, "2+1");
  const [calls, uploads] = [new UploadCalls(stage.objects), new Uploads(stage.client().session, world.pool)];
  await stage.put();
  const job = await calls.begin(uploads, KEY, 2);
  await calls.putMissingParts(uploads, job);
  return { stage, calls, uploads, job };
}

async function completedAfterItsAbort(world) {
  const { stage, calls, uploads, job } = await withParts(world);
  await calls.abort(uploads, job);
  await stage.until("its parts are swept", () => !stage.holders.some(hasBody));
  await assert.rejects(calls.complete(uploads, job), { code: "NOT_FOUND" });
  await stage.finish();
}

/** The part has the sweeper come back to an upload that is now the object. */
async function partAfterTheEnd(world) {
  const { stage, calls, uploads, job } = await withParts(world);
  await calls.complete(uploads, job);
  await assert.rejects(calls.putPart(uploads, job, 0), { code: "NOT_FOUND" });
  await stage.finish();
}

/** A put stores its body, and is then held up for longer than its note lasts. */
async function stalledPut(world) {
  const stage = await Stage.set(world, "2+1");
  await stage.put();
  stage.objects.sizeOf = () => BODY_BYTES;
  const resume = gate();
  let hasStored = false;
  const writer = stage.client((_to, { name }) => (name.startsWith("b") ? void (hasStored = true) : hasStored && resume));
  const put = bear(stage.put(writer));
  await stage.until("its body is stored", () => stage.holders.every(hasBody));
  await stage.until("its body is swept", () => !stage.holders.some(hasBody));
  resume.open();
  await put;
  await stage.get();
  await stage.finish();
}

/** A write of one of the upload's blocks is accepted by one holder alone, which is out of touch until the sweep has passed. */
async function blockAfterTheSweep(world, write) {
  world.outAfterMs = 600_000;
  const { stage, calls, uploads, job } = await withParts(world);
  const [lone] = stage.holders;
  const writer = stage.client((to, { accept, name }) => !name.startsWith("o") && accept && to !== lone && "drop");
  const earlier = new Set(lone.blocks.keys());
  await stage.briefly(writer, write(new Uploads(writer.session, world.pool), job.upload));
  const late = [...lone.blocks.keys()].find((name) => !earlier.has(name));
  lone.kill();
  await calls.complete(uploads, job);
  for (const { uploadId } of headOf(stage.holders[1].blocks.get(`o${KEY}`).header).uploads) await uploads.abort(KEY, uploadId);
  await stage.until("the sweep has passed", () => !stage.holders[1].blocks.get(`o${KEY}`).header.due);
  return { stage, lone, late };
}

/** The block has one page, and so can never be rebuilt. It is no part of the object, which must not be reported as lost. */
async function partAfterTheSweep(world) {
  const { stage, lone, late } = await blockAfterTheSweep(world, (uploads, upload) => uploads.putPart(upload, 0, "again"));
  lone.start();
  await stage.until("it is settled", () => stage.holders.every(({ blocks }) => blocks.get(late)?.header?.length > 0));
  await world.sleep(5000);
  assert.deepEqual((await world.coordinator.service.status()).lost, []);
  await stage.finish();
}

async function recordAfterTheSweep(world) {
  const { stage, lone, late } = await blockAfterTheSweep(world, (uploads) => uploads.begin(KEY));
  lone.start();
  await stage.until("it is settled", () => stage.holders.every(({ blocks }) => blocks.get(late)?.header?.owner));
  await stage.finish();
}

export const UPLOAD_SCENARIOS = {
  "ended-upload": [completedAfterItsAbort, stalledPut],
  "late-part": [partAfterTheEnd, partAfterTheSweep, recordAfterTheSweep],
};

// The SDK against a stand-in gateway that takes calls and then fails in chosen ways.

import assert from "node:assert/strict";
import { PassThrough } from "node:stream";
import { test } from "node:test";
import { status } from "@grpc/grpc-js";
import { DATA_BYTES_MAX, OBJECTS, VOLUMES } from "../../dist/client/remote/messages.js";
import { connect } from "../../dist/index.js";
import { serve, unary } from "../../dist/rpc/server.js";
import { ADMIN, DISCOVERY, service } from "../../dist/rpc/services.js";
import { until } from "../support/wait.js";
import { toArray } from "./support.js";

const VOLUME = { handle: { id: "id" }, info: { name: "disk", size: 4 << 20, pageSize: 512, blockSize: 1024 } };
const WRITES = [
  ({ pool }, options) => pool.put("key", "value", options),
  ({ pool }, options) => pool.put("key", Buffer.alloc(3 << 20), options),
  ({ pool }, options) => pool.delete("key", options),
  ({ pool }, options) => pool.createVolume("disk", { size: 1, ...options }),
  ({ pool }, options) => pool.deleteVolume("disk", options),
  ({ volume }, options) => volume.write(0, Buffer.of(1), options),
  ({ volume }, options) => volume.discard(1, 1, options),
];
const ADMIN_WRITES = [
  ({ client }) => client.createPool("pool"),
  ({ client }) => client.deletePool("pool"),
  ({ client }) => client.drain("node"),
  ({ client }) => client.salvage(),
  ({ client }) => client.configure({ graceMs: 1 }),
];
const READS = [
  ({ pool }, options) => pool.get("key", options),
  ({ pool }, options) => pool.stat("key", options),
  ({ pool }, options) => toArray(pool.list(options)),
  ({ volume }, options) => volume.read(0, 1, options),
  ({ client }, options) => client.scrub(options),
];

/** Keeps each call whose request has come in full in `calls`, with a way to end it. */
async function startStandIn(t, connectOptions) {
  const standIn = { calls: [], pings: 0, isSilent: false };
  const take = (call, callback) => {
    const keep = () => standIn.calls.push({ call, callback, fail: callback ?? ((error) => call.emit("error", error)) });
    if (call.request) keep();
    else call.on("data", ({ end }) => end && keep());
  };
  const taking = (name, own) => ({
    definition: service(name),
    handlers: { ...Object.fromEntries(Object.keys(service(name)).map((method) => [method, take])), ...own },
  });
  const Describe = (_call, callback) => standIn.isSilent || (standIn.pings++, callback(null, { role: "gateway" }));
  const services = [
    taking(DISCOVERY, { Describe }),
    taking(OBJECTS),
    taking(ADMIN),
    taking(VOLUMES, { Open: unary(() => VOLUME) }),
  ];
  const { address, stop } = await serve("127.0.0.1:0", {}, services, { messageBytesMax: DATA_BYTES_MAX });
  t.after(stop);
  const client = await connect(address, connectOptions);
  t.after(() => client.close());
  const pool = client.pool("pool");
  const arrived = (count) => until("the calls have arrived", () => standIn.calls.length >= count);
  return Object.assign(standIn, { stop, arrived, client, pool, volume: await pool.openVolume("disk") });
}

/** Starts the calls, lets `interfere` act once they have all arrived, and compares the codes that they end in. */
async function assertEndings(standIn, { writes, readCode, options }, interfere) {
  const endings = [...writes, ...READS].map((call) =>
    call(standIn, options).then(
      () => "OK",
      ({ code }) => code,
    ),
  );
  await standIn.arrived(endings.length);
  await interfere();
  assert.deepEqual(await Promise.all(endings), [...writes.map(() => "OUTCOME_UNKNOWN"), ...READS.map(() => readCode)]);
}

const LOST = { writes: [...WRITES, ...ADMIN_WRITES], readCode: "UNAVAILABLE" };

test("when the connection breaks, writes that were sent have an unknown outcome, and later ones did not happen", async (t) => {
  const standIn = await startStandIn(t);
  await assertEndings(standIn, LOST, standIn.stop);
  for (const write of LOST.writes) await assert.rejects(write(standIn), { code: "UNAVAILABLE" });
});

test("a status that is not the gateway's own, such as a proxy's UNAVAILABLE, leaves a write's outcome unknown", async (t) => {
  const standIn = await startStandIn(t);
  await assertEndings(standIn, LOST, () => standIn.calls.forEach(({ fail }) => fail({ code: status.UNAVAILABLE })));
});

test("calls end when the gateway falls silent", async (t) => {
  const standIn = await startStandIn(t, { timeoutMs: 2000 });
  await assertEndings(standIn, LOST, () => (standIn.isSilent = true));
});

test("closing the client ends its calls", async (t) => {
  const standIn = await startStandIn(t);
  await assertEndings(standIn, LOST, () => standIn.client.close());
});

test("an abort cannot take back a write that was sent", async (t) => {
  const aborting = new AbortController();
  const expected = { writes: WRITES, readCode: "ABORTED", options: { signal: aborting.signal } };
  await assertEndings(await startStandIn(t), expected, () => aborting.abort());
});

test("a put whose end was never sent did not happen", async (t) => {
  const standIn = await startStandIn(t);
  const source = new PassThrough();
  const put = assert.rejects(standIn.pool.put("key", source), { code: "UNAVAILABLE" });
  await new Promise((resolve) => source.write(Buffer.alloc(2 << 20), resolve));
  await standIn.stop();
  await put;
});

test("a call may outlast the timeout while the gateway shows signs of life", async (t) => {
  const standIn = await startStandIn(t, { timeoutMs: 2000 });
  const scrub = standIn.client.scrub();
  await until("a timeout's worth of pings has come", () => standIn.pings > 9);
  standIn.calls[0].callback(null, { checkedBytes: 7 });
  assert.equal((await scrub).checkedBytes, 7);
});

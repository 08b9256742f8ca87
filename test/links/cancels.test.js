// HTTP/2 servers take a flood of cancelled calls for an attack, and drop the connection after about 1,000.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, get as getHttp } from "node:http";
import { PassThrough } from "node:stream";
import { test } from "node:test";
import { inParallel } from "../../dist/base/concurrency.js";
import { OBJECTS } from "../../dist/client/remote/messages.js";
import { Exchange } from "../../dist/gateway/s3/exchange.js";
import { connect } from "../../dist/index.js";
import { stubFor, toArray } from "../gateway/support.js";
import { until } from "../support/wait.js";
import { startGatewayOnMap } from "./support.js";

const READS = Array.from({ length: 1600 });

test("the SDK's cancelled reads fail no other call", async (t) => {
  const { address, getsByConnection } = await startGatewayOnMap(t);
  const client = await connect(address);
  t.after(() => client.close());
  const pool = client.pool("pool");
  const source = new PassThrough();
  const held = (await pool.stream("endless")).resume().on("error", () => undefined);
  const reading = inParallel(READS, 32, async () => once((await pool.stream("endless")).destroy(), "close"));
  const [{ size }] = await Promise.all([pool.put("key", source), reading.then(() => source.end("at last"))]);
  assert.deepEqual([size, held.errored], [7, null]);
  // The first release's gateway does nothing about them, and a call that crosses a GOAWAY would fail.
  assert.ok(Math.max(...Object.values(getsByConnection)) < 600, JSON.stringify(getsByConnection));
});

test("another client's cancelled reads fail no other call", async (t) => {
  const stub = stubFor(t, OBJECTS, (await startGatewayOnMap(t)).address);
  const put = stub.PutWithProgress();
  put.write({ start: { key: "key" } });
  const reading = inParallel(READS, 32, async () => {
    const get = stub.Get({ key: "endless" });
    await once(get, "data");
    get.on("error", () => undefined).cancel();
  });
  const [[{ info }]] = await Promise.all([toArray(put), reading.then(() => put.end({ data: Buffer.of(1), end: { size: 1 } }))]);
  assert.equal(info.size, 1);
});

test("an S3 download that is cut off stops reading, and so gives its turn back", async (t) => {
  let hasEnded = false;
  const chunks = Array(1000)
    .fill(Buffer.alloc(1 << 20))
    .values();
  const server = createServer((incoming, outgoing) =>
    new Exchange(incoming, outgoing, 600_000).stream(200, {}, chunks).then(() => (hasEnded = true)),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  const [incoming] = await once(getHttp(`http://127.0.0.1:${server.address().port}`, { agent: false }), "response");
  incoming.destroy();
  await until("the download has ended", () => hasEnded);
  assert.equal(chunks.next().done, false);
});

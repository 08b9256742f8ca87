// The gateway as clients in other languages, and its operator, meet it.

import assert from "node:assert/strict";
import { execFile, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { status } from "@grpc/grpc-js";
import { service as healthService } from "grpc-health-check";
import pino from "pino";
import { PROTO_FOLDER } from "../../dist/base/schema.js";
import { OBJECTS, VOLUMES } from "../../dist/client/remote/messages.js";
import { startGateway as startInProcess } from "../../dist/gateway/server.js";
import { connect } from "../../dist/index.js";
import { callMetadata } from "../../dist/rpc/security.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";
import { callUnary, startGateway, stubFor, toArray } from "./support.js";

const MIB = 1 << 20;
const PYTHON = "/usr/bin/python3";
const hasPython = process.env.CI || spawnSync(PYTHON, ["-c", "import grpc, grpc_tools"]).status === 0;
const security = { token: "server-token" };
const auth = callMetadata(security);
// Calls that are kept waiting on purpose must not give up.
auth.set("strewn-timeout-ms", "120000");
const pool = "default";
let cluster, gateway;

before(async () => {
  cluster = await TestCluster.start({ nodes: 3, pools: { [pool]: "2+1" }, security });
  gateway = await startGateway(cluster, "--http-listen", "127.0.0.1:0");
});

after(() => Promise.all([gateway?.kill(), cluster?.stop()]));

/** A put that has sent these messages and is still open. Its `result` is the object's info or the error. */
function openPut(stub, messages) {
  let call;
  const result = new Promise((resolve) => (call = stub.Put(auth, (error, info) => resolve(error ?? info))));
  for (const message of messages) call.write(message);
  return Object.assign(call, { result });
}

async function metric(series) {
  const response = await fetch(`http://${gateway.http}/metrics`, { headers: callMetadata(security).getMap() });
  const line = (await response.text()).split("\n").find((line) => line.startsWith(`strewn_gateway_${series} `));
  return Number(line?.split(" ")[1] ?? 0);
}

test("a put commits only on an end with the right size", async (t) => {
  const stub = stubFor(t, OBJECTS, gateway.address);
  const start = { pool, key: "kept" };
  const { version } = await openPut(stub, [{ start, data: Buffer.from("old"), end: { size: 3 } }]).end().result;
  const [short, long] = [[{ start, data: Buffer.of(1) }], [{ start }, { data: Buffer.alloc(4 * MIB) }, { data: Buffer.of(1) }]];
  const refused = [
    [[], /without `end`/],
    [short, /without `end`/],
    [long, /without `end`/],
    [[...short, { end: {} }], /declares 0 bytes but 1 came/],
    [[...long, { end: { size: 4 * MIB } }], /declares 4194304 bytes but 4194305 came/],
    [[...short, { end: { size: 1 } }, { data: Buffer.of(2) }], /after `end`/],
    [[...short, ...short], /no other, must have `start`/],
    [[{ data: Buffer.of(1), end: { size: 1 } }], /must have `start`/],
    [[{ start, data: Buffer.alloc(4 * MIB + 1) }], /at most 4 MiB/],
    [[{ start: { ...start, ifVersion: "" }, end: {} }], /ifVersion/],
  ];
  for (const [messages, details] of refused) {
    const error = await openPut(stub, messages).end().result;
    assert.deepEqual([error.code, error.metadata?.get("strewn-code")], [status.INVALID_ARGUMENT, ["INVALID_ARGUMENT"]]);
    assert.match(error.details, details);
  }
  const cancelled = openPut(stub, long);
  await new Promise((resolve) => cancelled.write({}, resolve));
  cancelled.cancel();
  const ended = async (code) => metric(`calls_total{method="Objects/Put",code="${code}"}`);
  await until(
    "the gateway has seen the put end",
    async () => (await ended("ABORTED")) + (await ended("INVALID_ARGUMENT")) > refused.length,
  );
  assert.equal((await cluster.pool().stat("kept")).version, version);
});

test("values that the SDK would never send are refused", async (t) => {
  const [objects, volumes] = [OBJECTS, VOLUMES].map((name) => stubFor(t, name, gateway.address));
  const hasty = auth.clone();
  hasty.set("strewn-timeout-ms", "soon");
  const calls = [
    () => callUnary(objects, "Stat", { pool, key: "kept" }, hasty),
    () => callUnary(objects, "Stat", { pool, key: "kept", consistency: 7 }, auth),
    () => toArray(objects.Get({ pool, key: "kept", offset: "18446744073709551615" }, auth)),
    () => callUnary(volumes, "Write", { data: Buffer.of(1) }, auth),
  ];
  for (const call of calls) await assert.rejects(call, { code: status.INVALID_ARGUMENT }, String(call));
});

test("a listing comes in pages of the size asked for", async (t) => {
  const stub = stubFor(t, OBJECTS, gateway.address);
  await Promise.all(["p/a", "p/b", "p/c", "p/d"].map((key) => cluster.pool().put(key, "")));
  const page = async (startAfter) => {
    const { objects, nextStartAfter } = await callUnary(stub, "List", { pool, prefix: "p/", startAfter, limit: 2 }, auth);
    return [objects.map(({ key }) => key), nextStartAfter];
  };
  assert.deepEqual(await page(""), [["p/a", "p/b"], "p/b"]);
  assert.deepEqual(await page("p/b"), [["p/c", "p/d"], ""]);
});

test("an upload that finds no room is left unread, and holds up no short call", async (t) => {
  const stub = stubFor(t, OBJECTS, gateway.address);
  const data = Buffer.alloc(MIB);
  const stalled = Array.from({ length: 17 }, (_, index) => openPut(stub, [{ start: { pool, key: `stalled${index}` }, data }]));
  const waiting = (count) => until(`${count} wait`, async () => (await metric('waiting_calls{lane="uploads"}')) === count);
  await waiting(1);
  const pushed = stub.PutWithProgress(auth);
  const replies = toArray(pushed);
  let takenMib = 0;
  pushed.write({ start: { pool, key: "pushed" } });
  for (let sent = 0; sent < 12; sent++) pushed.write({ data }, () => takenMib++);
  pushed.end({ end: { size: 12 * MIB } });
  await waiting(2);
  for (let round = 0; round < 10; round++)
    assert.equal((await openPut(stub, [{ start: { pool, key: "short" }, end: {} }]).end().result).size, 0);
  assert.ok(takenMib <= 5, `the gateway took ${takenMib} MiB`);
  for (const put of stalled) put.cancel();
  assert.equal((await replies).at(-1).info.size, 12 * MIB);
});

test(
  "a Python client generated from proto/ puts and gets 50 MB",
  { skip: !hasPython && "needs python3-grpcio and python3-grpc-tools" },
  async () => {
    const run = promisify(execFile);
    const [stubs, source, target] = ["stubs", "source", "target"].map((name) => join(cluster.dir, name));
    const reflection = join(dirname(createRequire(import.meta.url).resolve("@grpc/reflection")), "../proto/grpc/reflection/v1");
    const files = ["strewn/v1/objects.proto", "strewn/v1/admin.proto", "strewn/v1/map.proto", "reflection.proto"];
    mkdirSync(stubs);
    const flags = [`-I${PROTO_FOLDER}`, `-I${reflection}`, `--python_out=${stubs}`, `--grpc_python_out=${stubs}`];
    await run(PYTHON, ["-m", "grpc_tools.protoc", ...flags, ...files]);
    const bytes = bytesFor("python", 50_000_000);
    writeFileSync(source, bytes);
    const client = fileURLToPath(new URL("client.py", import.meta.url));
    const env = { PYTHONPATH: stubs, STREWN_TOKEN: security.token };
    const { stdout } = await run(PYTHON, [client, gateway.address, pool, source, target], { env, timeout: 180_000 });
    assertSameBytes(readFileSync(target), bytes);
    const stored = await cluster.pool().get("large");
    assertSameBytes(stored.body, bytes);
    assert.deepEqual(stored.metadata, { from: "python" });
    assert.deepEqual(JSON.parse(stdout), {
      size: 50_000_000,
      version: stored.version,
      listed: ["large"],
      nodes: 3,
      missing: ["NOT_FOUND", "NOT_FOUND"],
      withoutToken: ["UNAUTHENTICATED", "UNAUTHENTICATED"],
      services: ["grpc.health.v1.Health", "strewn.v1.Admin", "strewn.v1.Discovery", "strewn.v1.Objects", "strewn.v1.Volumes"],
    });
  },
);

test("a stream that is destroyed unread ends its call", async (t) => {
  const client = await connect(gateway.address, security);
  t.after(() => client.close());
  // More than the client's buffers take.
  await client
    .pool(pool)
    .stat("large")
    .catch(() => client.pool(pool).put("large", bytesFor("large", 50_000_000)));
  await once((await client.pool(pool).stream("large")).destroy(), "close");
  await until("the get has ended", () => metric('calls_total{method="Objects/Get",code="ABORTED"}'));
});

test("a client turns to another gateway when its own is gone", async (t) => {
  const other = await startGateway(cluster);
  t.after(() => other.kill());
  gateway.process.kill("SIGSTOP");
  t.after(() => gateway.process.kill("SIGCONT"));
  const client = await connect([gateway.address, other.address], security);
  t.after(() => client.close());
  const volume = await client.pool(pool).createVolume("roaming", { size: 10 });
  await volume.write(0, Buffer.of(7));
  gateway.process.kill("SIGCONT");
  assert.equal(await other.kill("SIGTERM"), 0);
  assert.deepEqual([...(await until("the other gateway serves", () => volume.read(0, 1)))], [7]);
});

test("a gateway waits for its cluster, but not for ever", async (t) => {
  await cluster.coordinator.kill();
  const options = { coordinators: [cluster.address], listen: "127.0.0.1:0", security, log: pino({ level: "silent" }) };
  await assert.rejects(startInProcess({ ...options, waitMs: 300 }), { code: "UNAVAILABLE", message: /--coordinator.*refused/ });
  const starting = startInProcess({ ...options, waitMs: 90_000 });
  t.after(async () => (await starting).stop());
  await cluster.coordinator.start();
  assert.equal((await callUnary(stubFor(t, OBJECTS, (await starting).address), "Stat", { pool, key: "kept" }, auth)).size, 3);
});

test("a gateway is healthy only while it reaches a node", async (t) => {
  const health = stubFor(t, healthService, gateway.address);
  const says = (expected) => until(`it says ${expected}`, async () => (await callUnary(health, "Check", {})).status === expected);
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  await says("NOT_SERVING");
  assert.equal((await fetch(`http://${gateway.http}/healthz`)).status, 503);
  await cluster.nodes[1].start();
  await says("SERVING");
});

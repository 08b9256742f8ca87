// Bytes that no encoder writes, sent to every kind of server, and text that UTF-8 cannot hold.

import assert from "node:assert/strict";
import { connect as connectHttp2 } from "node:http2";
import { after, test } from "node:test";
import { status } from "@grpc/grpc-js";
import { schema } from "../../dist/base/schema.js";
import { connect } from "../../dist/index.js";
import { TestCluster } from "../support/cluster.js";
import * as wire from "../support/wire.js";
import { startGateway, toArray } from "./support.js";

const cluster = await TestCluster.start({ t: { after }, nodes: 1, pools: { default: "x1" } });
const gateway = await startGateway(cluster);
const remote = await connect(gateway.address);
const [node] = cluster.nodes;
const [{ id: nodeId }] = (await cluster.client.status()).nodes;
const sessions = new Map([gateway, cluster, node].map((server) => [server, connectHttp2(`http://${server.address}`)]));
for (const session of sessions.values()) session.on("error", () => undefined);
after(async () => {
  for (const session of sessions.values()) session.destroy();
  await Promise.all([remote.close(), gateway.kill()]);
});
const pool = cluster.pool();
const keys = async () => (await toArray(pool.list())).map(({ key }) => key);

/** Numbers are single bytes, and strings are Latin-1. */
const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(typeof part === "number" ? [part] : part, "latin1")));
const field = (number, ...parts) => bytes(number * 8 + 2, bytes(...parts).length, ...parts);
const framed = (...parts) => bytes(0, 0, 0, 0, bytes(...parts).length, ...parts);
const POOL = field(1, "default");

/** All calls to a server share one connection, so a refusal that ended it would fail the next. */
function send(server, path, body) {
  const headers = { ":method": "POST", ":path": path, "content-type": "application/grpc", "strewn-node": nodeId };
  return new Promise((resolve, reject) => {
    const onHeaders = (got) =>
      got["grpc-status"] && resolve([Number(got["grpc-status"]), got["strewn-code"], decodeURI(got["grpc-message"] ?? "")]);
    const stream = sessions.get(server).request(headers);
    stream.on("response", onHeaders).on("trailers", onHeaders).on("error", reject).resume().end(body);
  });
}

async function assertRefused(server, path, body, cause) {
  const [code, trailer, message] = await send(server, path, body);
  assert.deepEqual([code, trailer], [status.INVALID_ARGUMENT, "INVALID_ARGUMENT"], `${path}: ${message}`);
  assert.match(message, cause, path);
}

test("a malformed delete deletes nothing", async (t) => {
  const kept = ["caf\ufffd", "report"];
  for (const key of kept) await pool.put(key, "kept");
  t.after(() => Promise.all(kept.map((key) => pool.delete(key))));
  const report = field(2, "report");
  const cases = [
    [framed(POOL, field(2, "report-old").subarray(0, -4)), /in key, it is cut off/],
    [framed(POOL, field(2, "caf\xe9")), /in key, it is not UTF-8/],
    [framed(POOL, 2 * 8, 6, "report"), /in key, it has the wrong wire type/],
    [framed(POOL, report, 3 * 8, 0), /in if_version, it has the wrong wire type/],
    [framed(POOL, 2 * 8 + 2, 0x86, 0x80, 0x80, 0x80, 0x10, "report"), /in key, it has a varint of more than 32 bits/],
    [framed(POOL, report, 9 * 8, Buffer.alloc(10, 0x80), 0), /in field 9, it has a varint of more than 64 bits/],
    [framed(POOL, report, 9 * 8 + 5, 0), /in field 9, it runs past the end/],
    [framed(POOL, report, 0, 0), /the number 0/],
    [framed(POOL, field(2, "report-old")).subarray(0, -4), /last message is cut off/],
    [bytes(framed(POOL, report), 0, 0), /last message is cut off/],
  ];
  for (const [body, cause] of cases) await assertRefused(gateway, "/strewn.v1.Objects/Delete", body, cause);
  assert.deepEqual(await keys(), kept);
  const [code] = await send(gateway, "/strewn.v1.Objects/Delete", framed(POOL, field(2, Buffer.from(kept[0])), field(9, "\xff")));
  assert.deepEqual([code, await keys()], [status.OK, ["report"]], "a real U+FFFD, and a field of a later version");
});

test("a malformed put stores nothing", async () => {
  const start = (...more) => field(1, POOL, field(2, "key"), ...more);
  const rest = bytes(field(2, "x"), field(3, 8, 1));
  const cases = [
    [framed(field(1, POOL, field(2, "caf\xe9")), rest), /in start, in key, it is not UTF-8/],
    [framed(field(1, POOL, field(2, "\xed\xa0\x80")), rest), /in start, in key, it is not UTF-8/],
    [framed(start(field(3, field(1, "name"), field(2, "\xc0\xaf"))), rest), /in metadata, in value, it is not UTF-8/],
    [framed(field(1, POOL, 2 * 8 + 2, 4, "k"), field(2, "x"), rest), /in start, in key, it runs past the end/],
    [bytes(framed(start(), rest), framed(2 * 8 + 2, 9)), /in data, it is cut off/],
    [bytes(framed(start(), rest), framed(field(2, "more")).subarray(0, -1)), /last message is cut off/],
  ];
  for (const method of ["Put", "PutWithProgress"])
    for (const [body, cause] of cases) await assertRefused(gateway, `/strewn.v1.Objects/${method}`, body, cause);
  assert.deepEqual(await keys(), []);
});

test("every method of every server refuses what is not protobuf, and the server goes on", async () => {
  const served = [
    [gateway, ["v1.Objects", "v1.Volumes", "v1.Admin", "v1.Discovery"]],
    [cluster, ["v1.Admin", "v1.Discovery", "internal.v1.Membership"]],
    [node, ["v1.Discovery", "internal.v1.Blocks"]],
  ];
  const pathsOf = (name) => Object.keys(schema().lookupService(name).methods).map((method) => `/${name}/${method}`);
  const standard = [
    ...["Check", "List", "Watch"].map((method) => `/grpc.health.v1.Health/${method}`),
    ...["v1", "v1alpha"].map((version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`),
  ];
  for (const [server, services] of served) {
    for (const path of [...services.flatMap((name) => pathsOf(`strewn.${name}`)), ...standard]) {
      await assertRefused(server, path, framed(1 * 8 + 2, 9, "short"), /not valid protobuf: in \w.* (cut off|wrong wire type)/);
      await assertRefused(server, path, framed(1 * 8 + 7), /not valid protobuf: in \w.* wrong wire type/);
    }
    for (const path of ["/grpc.health.v1.Health/Check", "/strewn.v1.Discovery/Describe"])
      assert.equal((await send(server, path, framed()))[0], status.OK);
  }
  const exchange = "/strewn.internal.v1.Blocks/Exchange";
  await assertRefused(node, exchange, framed(field(1, field(7, "caf\xe9"))), /in requests, in name, it is not UTF-8/);
  await assertRefused(cluster, "/strewn.v1.Admin/DeletePool", framed(field(1, "default2").subarray(0, -1)), /in name, it is cut/);
  assert.equal((await remote.listPools()).length, 1);
});

test("a request with too many values is refused, and the fullest metadata is not", async (t) => {
  const flood = (piece) => wire.repeated(piece, 300_000);
  const put = wire.framed(wire.field(1, POOL, field(2, "key"), flood(field(3, field(1, "a")))));
  await assertRefused(gateway, "/strewn.v1.Objects/Put", put, /more than 4096 values of metadata/);
  await assertRefused(node, "/strewn.internal.v1.Blocks/Exchange", wire.framed(flood(field(1))), /4096 values of requests/);
  const metadata = Object.fromEntries(Array.from({ length: 1296 }, (_, at) => [at.toString(36), ""]));
  t.after(() => pool.delete("full"));
  await remote.pool("default").put("full", "x", { metadata });
  assert.deepEqual((await pool.stat("full")).metadata, metadata);
});

test("the SDK sends no half of a surrogate pair, directly or through a gateway", async () => {
  // Encoders treat short and long strings differently.
  for (const half of ["\ud800", `${"x".repeat(70)}\udc00`]) {
    const twin = half.toWellFormed();
    await pool.put(twin, "twin");
    const refused = { code: "INVALID_ARGUMENT", message: /half of a surrogate pair/ };
    for (const via of [pool, remote.pool("default")]) {
      const calls = [
        () => via.put(half, "x"),
        () => via.put(twin, "x", { metadata: { [half]: "x" } }),
        () => via.put(twin, "x", { metadata: { name: half } }),
        () => via.put(twin, "x", { ifVersion: half }),
        ...["get", "stream", "stat", "delete", "openVolume", "deleteVolume"].map((method) => () => via[method](half)),
        () => via.createVolume(half, { size: 1 }),
        () => toArray(via.list({ prefix: half })),
        () => toArray(via.list({ startAfter: half })),
      ];
      for (const call of calls) await assert.rejects(call, refused, String(call));
    }
    await assert.rejects(remote.pool(half).put("key", "x"), refused);
    await assert.rejects(remote.pool(half).delete("key"), refused);
    await assert.rejects(remote.deletePool(half), refused);
    await assert.rejects(cluster.pool(half).put("key", "x"), { code: /^(POOL_NOT_FOUND|INVALID_ARGUMENT)$/ });
    for (const name of [half, twin]) await assert.rejects(cluster.client.createPool(name), { code: "INVALID_ARGUMENT" });
    assert.equal(String((await remote.pool("default").get(twin)).body), "twin");
  }
});

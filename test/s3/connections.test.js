// Bodies that are not what they promise, and clients that stall or leave.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { hash } from "node:crypto";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Agent } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { buffer, text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { LARGE_TRANSFERS_MAX } from "../../dist/gateway/s3/call.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { answerTo, assertRefused, bodyOf, chunked, cut, etagOf, MiB, S3Fixture } from "./support.js";

const STALL_MS = 400;
const SIGNED = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD";
const UNSIGNED = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";

const fixture = new S3Fixture();
let s3, Bucket, impatient;
before(async () => {
  await fixture.start({ settings: { graceMs: 200 } });
  [s3, Bucket, impatient] = [fixture.s3, await fixture.newBucket(), await fixture.addGateway({ stallMs: STALL_MS })];
});
after(() => fixture.stop());

const trailerOf = (bytes) => `x-amz-checksum-sha1:${hash("sha1", bytes, "base64")}`;

function streamed(kind, length, body) {
  const headers = { "x-amz-content-sha256": kind, "content-encoding": "aws-chunked", "x-amz-decoded-content-length": length };
  return { headers: kind.endsWith("TRAILER") ? { ...headers, "x-amz-trailer": "x-amz-checksum-sha1" } : headers, body };
}

test("aws-chunked bodies are taken signed, signed with a trailer, and unsigned", async () => {
  const bytes = bytesFor("chunks", 5 * MiB + 3);
  const chunks = cut(bytes, 100_000);
  const requests = [
    streamed(SIGNED, bytes.length, (signing) => chunked(chunks, undefined, signing)),
    streamed(`${SIGNED}-TRAILER`, bytes.length, (signing) => chunked(chunks, trailerOf(bytes), signing)),
    streamed(UNSIGNED, bytes.length, chunked(chunks, trailerOf(bytes))),
  ];
  for (const [index, request] of requests.entries()) {
    assert.equal((await fixture.raw("PUT", `/${Bucket}/chunked${index}`, request)).headers.etag, etagOf(bytes));
    assertSameBytes(await bodyOf(s3.getObject({ Bucket, Key: `chunked${index}` })), bytes);
  }
});

/** Requests for these bytes that must fail, with their status and code. */
function faultyPuts(body) {
  const [chunks, trailer, { length }] = [cut(body, 100_000), trailerOf(body), body];
  const flipped = (bytes, at) => Buffer.from(bytes).fill(bytes.at(at) ^ 1, bytes.length + at, bytes.length + at + 1);
  return [
    [400, "BadDigest", { body, headers: { "content-md5": hash("md5", "other", "base64") } }],
    [400, "InvalidDigest", { body, headers: { "content-md5": "short" } }],
    [400, "BadDigest", { body, headers: { "x-amz-checksum-crc32": "AAAAAA==" } }],
    [400, "BadDigest", { body, headers: { "x-amz-checksum-crc64nvme": "AAAAAAAAAAA=" } }],
    [400, "InvalidRequest", { body, headers: { "x-amz-checksum-crc32c": "not base64" } }],
    [400, "XAmzContentSHA256Mismatch", { body, headers: { "x-amz-content-sha256": hash("sha256", "other") } }],
    [400, "BadDigest", streamed(UNSIGNED, length, chunked(chunks, trailerOf("other")))],
    [400, "MalformedTrailerError", streamed(UNSIGNED, length, chunked(chunks))],
    [400, "IncompleteBody", streamed(UNSIGNED, length + 1, chunked(chunks, trailer))],
    [400, "IncompleteBody", streamed(UNSIGNED, length - 1, chunked(chunks, trailer))],
    [400, "IncompleteBody", streamed(UNSIGNED, length, chunked(chunks).subarray(0, -5))],
    [400, "IncompleteBody", streamed(UNSIGNED, length, body)],
    [403, "SignatureDoesNotMatch", streamed(SIGNED, length, chunked(chunks))],
    [403, "SignatureDoesNotMatch", streamed(SIGNED, length, (signing) => flipped(chunked(chunks, undefined, signing), -100))],
  ];
}

test("a wrong checksum, length or chunk signature stores nothing, and keeps no space", async () => {
  const Bucket = await fixture.newBucket();
  await s3.putObject({ Bucket, Key: "key", Body: "as it was" });
  for (const size of [1000, 6 * MiB]) {
    for (const [status, code, request] of faultyPuts(bytesFor("faulty", size))) {
      const unsigned = { connection: "keep-alive" };
      await assertRefused(fixture.raw("PUT", `/${Bucket}/key`, { ...request, unsigned }), status, code, request.headers);
    }
  }
  assert.equal(String(await bodyOf(s3.getObject({ Bucket, Key: "key" }))), "as it was");
  await fixture.untilStored(Bucket, 0, "as it was".length);
});

test("a cut connection stores nothing, and keeps no space", async () => {
  const Bucket = await fixture.newBucket();
  const requests = [
    ["small", { "content-length": 1000 }, 999],
    ["large", { "content-length": 9 * MiB }, 6 * MiB],
    ["endless", { "transfer-encoding": "chunked" }, 6 * MiB],
  ].map(([key, headers, sent]) => {
    const { outgoing } = fixture.open("PUT", `/${Bucket}/${key}`, { headers });
    outgoing.write(bytesFor(key, sent));
    return outgoing;
  });
  await fixture.untilStored(Bucket, 12 * MiB, 12 * MiB);
  for (const outgoing of requests) outgoing.destroy();
  await fixture.untilStored(Bucket, 0, 0);
  assert.deepEqual(await fixture.keysIn(Bucket), []);
});

test("100 Continue comes only for a request that is accepted", async () => {
  const put = async (bucket, options) => {
    const headers = { "content-length": 4, expect: "100-continue" };
    const { outgoing } = fixture.open("PUT", `/${bucket}/expected`, { headers, ...options });
    outgoing.on("continue", () => outgoing.end("body"));
    return [(await answerTo(outgoing)).status, outgoing.writableEnded];
  };
  assert.deepEqual(await put(Bucket), [200, true]);
  assert.deepEqual(await put("no-such-bucket"), [404, false]);
  assert.deepEqual(await put(Bucket, { key: { accessKey: "root", secretKey: "wrong" } }), [403, false]);
});

test("pipelined requests are answered in order, and a put needs a length", async () => {
  const head = (method, headers, unsigned) => {
    const { outgoing, signing } = fixture.open(method, `/${Bucket}/pipelined`, { headers });
    outgoing.destroy();
    const lines = Object.entries({ ...signing.headers, ...unsigned }).map(([name, value]) => `${name}: ${value}\r\n`);
    return `${method} /${Bucket}/pipelined HTTP/1.1\r\n${lines.join("")}\r\n`;
  };
  const socket = connect(new URL(fixture.endpoint).port, "127.0.0.1");
  socket.write(`${head("PUT")}${head("PUT", { "content-length": 5 })}hello${head("GET", {}, { connection: "close" })}`);
  assert.match(await text(socket), /^HTTP\/1.1 411 .*HTTP\/1.1 200 .*HTTP\/1.1 200 .*hello$/s);
});

test("a client that stops sending is told so, and stores nothing", async () => {
  const { outgoing } = fixture.open("PUT", `/${Bucket}/stalled`, { endpoint: impatient, headers: { "content-length": 10 } });
  outgoing.write("half");
  await assertRefused(answerTo(outgoing), 400, "RequestTimeout");
  await assertRefused(s3.headObject({ Bucket, Key: "stalled" }), 404);
});

test("a client that stops reading is dropped", async (t) => {
  // A socket that is not read cannot see that it was closed, so this watches the gateway's end.
  let served;
  const onRequest = ({ socket }) => (served = socket);
  subscribe("http.server.request.start", onRequest);
  t.after(() => unsubscribe("http.server.request.start", onRequest));
  await fixture.cluster.pool(Bucket).put("unread", bytesFor("unread", 40 * MiB));
  const [incoming] = await once(fixture.open("GET", `/${Bucket}/unread`, { endpoint: impatient }).outgoing.end(), "response");
  await until("the gateway has closed its socket", () => served.destroyed);
  await assert.rejects(buffer(incoming), { code: "ECONNRESET" });
});

test("uploads that have every turn hold up no download", async (t) => {
  const Body = bytesFor("beside", 5 * MiB);
  await s3.putObject({ Bucket, Key: "beside", Body });
  const headers = { "content-length": 2 * MiB, expect: "100-continue" };
  const uploads = Array.from({ length: LARGE_TRANSFERS_MAX }, () => fixture.open("PUT", `/${Bucket}/held`, { headers }).outgoing);
  t.after(() => uploads.forEach((outgoing) => outgoing.destroy()));
  let ended = 0;
  await Promise.all(
    uploads.map((outgoing) =>
      once(
        outgoing.on("response", () => ended++),
        "continue",
      ),
    ),
  );
  assertSameBytes(await bodyOf(s3.getObject({ Bucket, Key: "beside" })), Body);
  assert.equal(ended, 0);
});

test("a client is not dropped while it is the cluster that is slow", async () => {
  await s3.putObject({ Bucket, Key: "awaited", Body: "worth it" });
  for (const node of fixture.cluster.nodes) node.pause();
  const answer = fixture.raw("GET", `/${Bucket}/awaited`, { endpoint: impatient });
  await delay(3 * STALL_MS);
  for (const node of fixture.cluster.nodes) node.resume();
  assert.equal(String((await answer).body), "worth it");
});

test("HTTPS, with the bucket in the host's name", { skip: skipWithout("openssl") }, async () => {
  const [certFile, keyFile] = ["cert.pem", "key.pem"].map((name) => join(fixture.cluster.dir, name));
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=s3 -addext subjectAltName=DNS:*.s3.test";
  execFileSync("openssl", [...request.split(" "), "-out", certFile, "-keyout", keyFile], { stdio: "pipe" });
  const tls = { cert: readFileSync(certFile), key: readFileSync(keyFile) };
  const { port } = new URL(await fixture.addGateway({ security: { tls }, domain: "s3.test" }));
  const lookup = (_host, { all }, done) => (all ? done(null, [{ address: "127.0.0.1", family: 4 }]) : done(null, "127.0.0.1", 4));
  const httpsAgent = new Agent({ ca: tls.cert, lookup });
  const secure = fixture.client({ endpoint: `https://s3.test:${port}`, requestHandler: { httpsAgent } });
  const Body = bytesFor("secure", 5 * MiB);
  await secure.putObject({ Bucket, Key: "by/host", Body });
  assertSameBytes(await bodyOf(secure.getObject({ Bucket, Key: "by/host" })), Body);
  assert.equal((await secure.listObjectsV2({ Bucket, Prefix: "by/" })).KeyCount, 1);
  assert.equal((await s3.headObject({ Bucket, Key: "by/host" })).ETag, etagOf(Body));
});

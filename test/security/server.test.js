import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { test } from "node:test";
import { status } from "@grpc/grpc-js";
import { service as healthService } from "grpc-health-check";
import { checkListen, serve, unary } from "../../dist/rpc/server.js";
import { MESSAGE_BYTES_MAX } from "../../dist/rpc/pages/message-stream.js";
import { ADMIN, service, WINDOW_BYTES } from "../../dist/rpc/services.js";
import { callUnary, stubFor } from "../gateway/support.js";
import { until } from "../support/wait.js";

async function listen(t, options) {
  const admin = { definition: service(ADMIN), handlers: { DeletePool: unary(() => ({})) } };
  const server = await serve("127.0.0.1:0", {}, [admin], options);
  t.after(server.stop);
  return server;
}

test("a client is offered wide HTTP/2 windows, and a limited number of streams", async (t) => {
  for (const streamWindowBytes of [undefined, 1 << 20]) {
    const session = connectHttp2(`http://${(await listen(t, { streamWindowBytes })).address}`);
    try {
      const [settings] = await once(session, "remoteSettings");
      assert.equal(settings.initialWindowSize, streamWindowBytes ?? WINDOW_BYTES);
      assert.equal(settings.maxFrameSize, 1 << 20);
      assert.equal(settings.maxConcurrentStreams, 256);
      await until("the connection's window is wide", () => session.state.remoteWindowSize === WINDOW_BYTES, 10_000);
    } finally {
      session.destroy();
    }
  }
});

test("a message above the limit is refused, and the server goes on", async (t) => {
  const stub = stubFor(t, ADMIN, (await listen(t)).address);
  await assert.rejects(callUnary(stub, "DeletePool", { name: "n".repeat(MESSAGE_BYTES_MAX) }), {
    code: status.RESOURCE_EXHAUSTED,
  });
  assert.deepEqual(await callUnary(stub, "DeletePool", { name: "n" }), {});
});

test("health follows the server's state, and a stop tells watchers and ends their calls", async (t) => {
  let isHealthy = false;
  const server = await listen(t, { isHealthy: () => isHealthy });
  const stub = stubFor(t, healthService, server.address);
  const check = async (service) => (await callUnary(stub, "Check", { service })).status;
  const seen = [];
  stub
    .Watch({})
    .on("data", (reply) => seen.push(reply.status))
    .on("error", () => seen.push("ended"));
  await until("the watcher has heard", () => seen.length === 1);
  assert.deepEqual([await check(""), await check(ADMIN)], ["NOT_SERVING", "NOT_SERVING"]);
  await assert.rejects(check("strewn.v1.Objects"), { code: status.NOT_FOUND });
  isHealthy = true;
  await until("the watcher has heard, with no check to prompt it", () => seen.length === 2);
  assert.deepEqual([await check(""), await check(ADMIN)], ["SERVING", "SERVING"]);
  await server.stop();
  await until("the watcher has heard of the stop", () => seen.length === 4, 20_000);
  assert.deepEqual(seen, ["NOT_SERVING", "SERVING", "NOT_SERVING", "ended"]);
});

test("only loopback addresses need neither a token nor --insecure", () => {
  for (const address of ["127.0.0.1:1", "127.9.9.9:1", "localhost:1", "[::1]:1"]) checkListen(address, {});
  for (const address of ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "127.0.0.1.example:1", "store1:1"]) {
    for (const security of [{}, { token: "" }]) assert.throws(() => checkListen(address, security), /no token/);
    checkListen(address, { token: "t" });
    checkListen(address, { insecure: true });
  }
});

test("a token that cannot be sent is refused without being shown", () => {
  for (const token of ["two words", "naïve", "line\nbreak"])
    assert.throws(
      () => checkListen("127.0.0.1:1", { token }),
      ({ code, message }) => code === "INVALID_ARGUMENT" && !message.includes(token),
    );
});

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { messageOf } from "../../dist/base/errors.js";

test("a host whose addresses all refuse is reported with the cause for each", async () => {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  const addresses = [
    { address: "127.0.0.1", family: 4 },
    { address: "::1", family: 6 },
  ];
  const lookup = (_host, _options, done) => setImmediate(done, null, addresses);
  const [error] = await once(connect({ host: "both", port, lookup, autoSelectFamily: true }), "error");
  assert.match(messageOf(error), new RegExp(`ECONNREFUSED 127.0.0.1:${port}, .* ::1:${port}`));
});

test("an error without a message is told by its cause, its code or its name", () => {
  assert.equal(messageOf(new Error("", { cause: new AggregateError([new Error("a"), new Error("a"), "b"]) })), "a, b");
  assert.equal(messageOf(new Error("own", { cause: new Error("other") })), "own");
  assert.equal(messageOf(Object.assign(new AggregateError([]), { code: "ETIMEDOUT" })), "ETIMEDOUT");
  const circular = new RangeError();
  circular.cause = circular;
  assert.equal(messageOf(circular), "RangeError");
});

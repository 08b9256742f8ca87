// Node's HTTP/2 does not read while it writes, so a connection that is full both ways never moves again.

import assert from "node:assert/strict";
import { test } from "node:test";
import { connect } from "../../dist/index.js";
import { writeMessage } from "../../dist/rpc/pages/message-stream.js";
import { NodeLinks } from "../../dist/rpc/pages/node-links.js";
import { serve } from "../../dist/rpc/server.js";
import { DISCOVERY, EXCHANGE_PATH, PING_PATH, replyCodec, requestCodec, service } from "../../dist/rpc/services.js";
import { slowLink } from "../support/slow-link.js";
import { until } from "../support/wait.js";
import { startGatewayOnMap } from "./support.js";

const MIB = 1 << 20;
const DATA = Buffer.alloc(MIB);
const READ = { name: "block", read: { page: true } };
const writeOf = (bytes) => ({ name: "block", prepare: { page: { id: "page", bytes } } });

/** A node that answers each read with a page, and only once `answer` is called. `streams` has the kinds that each has brought. */
async function startNode(t) {
  const node = { streams: [], held: [] };
  const exchange = (call) => {
    const kinds = [];
    node.streams.push(kinds);
    const onMessage = (message) => {
      for (const { id, read } of requestCodec.decode(message).requests) {
        kinds.push(read ? "read" : "write");
        node.held.push(() => writeMessage(call.stream, replyCodec, { replies: [{ id, page: read && DATA }] }, () => undefined));
      }
    };
    call.listen({ onMessage, onHalfClose() {}, onClose() {} });
  };
  const bareHandlers = { [EXCHANGE_PATH]: exchange, [PING_PATH]: (call) => call.end() };
  const { address, stop } = await serve("127.0.0.1:0", {}, [{ definition: service(DISCOVERY), handlers: {}, bareHandlers }]);
  const links = new NodeLinks({ current: () => ({ epoch: 1, nodes: [{ id: "node", address }] }), noteEpoch() {} }, {});
  t.after(() => (links.close(), stop()));
  /** Makes the calls at once, and has them answered when all have come. */
  node.callAll = async (...requests) => {
    const replies = Promise.all(requests.map((request) => links.call(0, { ...request })));
    await until("all have come", () => node.held.length === requests.length);
    for (const answer of node.held.splice(0)) answer();
    await replies;
  };
  return node;
}

const sorted = (streams) => streams.map(String).sort();

test("reads share a node's connection with small writes, and with large ones that are over", async (t) => {
  const { callAll, streams } = await startNode(t);
  await callAll(writeOf(DATA));
  await callAll(READ, writeOf(Buffer.alloc(4096)), READ);
  await callAll(writeOf(DATA));
  assert.deepEqual(sorted(streams), ["write,read,write,read,write"]);
});

test("reads and large writes never share a node's connection, whichever come first", async (t) => {
  for (const requests of [
    [READ, writeOf(DATA), READ, writeOf(DATA)],
    [writeOf(DATA), READ, writeOf(DATA), READ],
  ]) {
    const { callAll, streams } = await startNode(t);
    for (let round = 0; round < 3; round++) {
      await callAll(...requests);
      assert.deepEqual(sorted(streams.map((kinds) => kinds.splice(0))), ["read,read", "write,write"]);
    }
  }
});

test("a gateway's client uploads and downloads much at once", async (t) => {
  const { address, stored } = await startGatewayOnMap(t);
  const link = await slowLink(address, 32 * MIB);
  t.after(link.close);
  const client = await connect(link.address);
  t.after(() => client.close());
  const pool = client.pool("pool");
  const volume = await pool.openVolume("disk");
  stored.set("whole", DATA);
  const both = async (_, at) => {
    const [{ body }] = await Promise.all([pool.get("whole"), volume.write(at * MIB, DATA)]);
    assert.equal(body.length, MIB);
  };
  await Promise.all(Array.from({ length: 32 }, both));
  assert.equal(stored.size, 33);
});

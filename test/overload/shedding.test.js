// What each kind of client gets from real nodes that have no room.

import assert from "node:assert/strict";
import { once } from "node:events";
import { after, before, test } from "node:test";
import { connect } from "../../dist/index.js";
import { startGateway } from "../../dist/gateway/server.js";
import { ROOT, sdkClient } from "../s3/support.js";
import { TestCluster } from "../support/cluster.js";
import { skipWithoutRelease } from "../support/release.js";
import { until } from "../support/wait.js";

const ignore = () => undefined;
/** Longer than any test may take, so a call that fails has not run out of time. */
const PATIENT = { timeoutMs: 3_600_000 };
let cluster;

before(async () => {
  process.env.STREWN_TEST_NODE_FLAGS = `--import=${new URL("no-room.js", import.meta.url)}`;
  cluster = await TestCluster.start({ nodes: 3, pools: { default: "2+1" } });
});
after(() => cluster?.stop());

const tellNodes = (message) =>
  Promise.all(cluster.nodes.map((node) => (node.process.send(message), once(node.process, "message"))));

test("calls that are shed get UNAVAILABLE or 503 SlowDown, change nothing, and are counted", async (t) => {
  const log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
  const listen = "127.0.0.1:0";
  const options = { coordinators: [cluster.address], listen, httpListen: listen, s3: { listen, staticKey: ROOT } };
  const gateway = await startGateway({ ...options, security: {}, log });
  const remote = await connect(gateway.address, PATIENT);
  const s3 = sdkClient(`http://${gateway.s3}`, ROOT, { maxAttempts: 1 });
  t.after(() => (s3.destroy(), remote.close().then(gateway.stop)));
  const pools = [(await cluster.connect(PATIENT)).pool("default"), remote.pool("default")];
  await cluster.pool().put("key", "old");

  await tellNodes("full");
  const calls = pools.flatMap((pool) => [pool.put("key", "new"), pool.get("key"), pool.put("large", Buffer.alloc(5 << 20))]);
  const object = { Bucket: "default", Key: "key" };
  const s3Calls = [s3.putObject({ ...object, Body: "new" }), s3.getObject(object)];
  await Promise.all([
    ...calls.map((call) => assert.rejects(call, { code: "UNAVAILABLE", message: /is too busy/ })),
    ...s3Calls.map((call) =>
      assert.rejects(call, (error) => error.name === "SlowDown" && error.$metadata.httpStatusCode === 503),
    ),
  ]);
  assert.match(await (await fetch(`http://${gateway.http}/metrics`)).text(), /^strewn_gateway_shed_calls_total 5$/m);
  assert.ok((await cluster.client.status()).nodes.every(({ state }) => state === "up"));

  await tellNodes("free");
  for (const pool of pools) assert.equal(Buffer.from((await pool.get("key")).body).toString(), "old");
});

test("the last release's SDK tries again after it is shed", { skip: skipWithoutRelease() }, async () => {
  const client = await cluster.connect({ release: true, ...PATIENT });
  const { network } = client.session.proposer;
  const call = network.call.bind(network);
  let refusals = 0;
  network.call = (...args) => call(...args).then((reply) => (reply.refusal === "busy" && refusals++, reply));
  await tellNodes("full");
  const put = client.pool("default").put("from-old", "value");
  await until("each holder has shed it", () => refusals >= 3);
  await tellNodes("free");
  await put;
  assert.equal(Buffer.from((await cluster.pool().get("from-old")).body).toString(), "value");
});

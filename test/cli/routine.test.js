// An operator's routine on three hosts of two disks. The tests follow one cluster, in order.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { createKey } from "../../dist/gateway/s3/access-keys.js";
import { connect } from "../../dist/index.js";
import { startGateway } from "../gateway/support.js";
import { assertRefused, bodyOf, MiB, S3Fixture } from "../s3/support.js";
import { until } from "../support/wait.js";
import { cli } from "./support.js";

const fixture = new S3Fixture();
const onHost = (name) => ({ zone: name, host: { name, nodes: 2 } });
let cluster, gateway, remote, strewn;

before(async () => {
  await fixture.start({ nodes: 5, node: (index) => onHost(`host${1 + (index >> 1)}`), coordinator: { foundedByServe: true } });
  ({ cluster } = fixture);
  gateway = await startGateway(cluster);
  remote = await connect(gateway.address);
  // Each command then passes through the gateway and the SDK to the coordinator.
  strewn = cli({ env: { STREWN_ADDRESS: gateway.address } });
});

after(() => Promise.all([remote?.close(), gateway?.kill(), fixture.stop()]));

const codes = async () => Object.fromEntries((await cluster.client.listPools()).map(({ name, code }) => [name, code]));
const textOf = async (pool, key) => String(Buffer.from((await pool.get(key)).body));

test("the default pool waits for all disks of three hosts, also under a coordinator that has restored the map", async () => {
  await cluster.coordinator.kill();
  const restore = { from: [cluster.nodes[0].address] };
  await cluster.coordinator.start({ foundedByServe: false, dir: join(cluster.dir, "successor"), restore });
  const isWaiting = ({ warnings }) => /3 hosts have joined .*\(2 so far\)/.test(warnings.join());
  await cluster.untilStatus("it has heard the nodes", (status) => isWaiting(status) || status.pools.length > 0);
  assert.deepEqual(await codes(), {});
  await cluster.addNode(onHost("host3"));
  await until("the pool appears", async () => (await codes()).default);
  await fixture.client({ endpoint: await fixture.addGateway({ code: undefined }) }).createBucket({ Bucket: "bucket" });
  assert.deepEqual(await codes(), { default: "3+3", bucket: "3+3" });
  const { stdout } = await strewn.ok("status");
  assert.match(stdout, /^default, bucket: with any one host down, reads and writes go on$/m);
  assert.match(stdout, /^node6 +up .* host3 +\/\S+\/node6$/m);
});

test("a pool at its quota refuses puts with a clear error, and still takes deletes", async () => {
  const { s3 } = fixture;
  const target = (Key) => ({ Bucket: "bucket", Key });
  await strewn.fails("pool set bucket", 2, /--page-quorum or --quota/);
  assert.match((await strewn.ok("pool set bucket --quota 1MiB")).stdout, /quota 1 MiB\nnote: .*release 0\.1/);
  for (const key of ["a", "b"]) await s3.putObject({ ...target(key), Body: Buffer.alloc(MiB / 2) });
  await cluster.untilStatus("it is at its quota", ({ pools }) => !pools[1].writable && pools[0].writable);
  const refusal = /pool bucket has reached its quota of 1 MiB.*strewn pool set bucket --quota/;
  for (const client of [cluster.client, remote])
    await assert.rejects(client.pool("bucket").put("c", Buffer.alloc(5 * MiB)), { code: "NO_SPACE", message: refusal });
  await strewn.fails("put bucket/c -", 1, refusal, { input: "bytes" });
  await assertRefused(s3.putObject({ ...target("c"), Body: "bytes" }), 403, "QuotaExceeded");
  assert.equal((await bodyOf(s3.getObject(target("a")))).length, MiB / 2);
  await s3.deleteObject(target("a"));
  await until("it takes puts again", () => s3.putObject({ ...target("c"), Body: "bytes" }));
  assert.equal((await strewn.json("pool set bucket --quota none")).pool.quotaBytes, 0);
});

test("pools swap names under clients with old maps, open volumes and S3 keys", async () => {
  const [writer, reader] = await Promise.all([cluster.connect(), cluster.connect()]);
  await cluster.pool("default").put("which", "first");
  await cluster.pool("bucket").put("which", "second");
  const volume = await remote.pool("default").createVolume("disk", { size: 4096 });
  const { accessKey } = await createKey(cluster.client, { buckets: ["default"] });
  await strewn.fails("pool rename default bucket", 4, /already a pool bucket/);
  await assert.rejects(remote.renamePool("_s3-keys", "keys"), { code: "INVALID_ARGUMENT" });
  await assert.rejects(remote.renamePool("default", "a/b"), { code: "INVALID_ARGUMENT" });
  assert.match((await strewn.ok("pool rename default old")).stdout, new RegExp(`S3 key ${accessKey} .* no longer reaches`));
  await volume.write(0, Buffer.of(7));
  await remote.renamePool("bucket", "default");
  await writer.pool("default").put("late", "put");
  assert.equal(await textOf(reader.pool("default"), "which"), "second");
  assert.equal(await textOf(cluster.pool("default"), "late"), "put");
  await assert.rejects(cluster.pool("old").get("late"), { code: "NOT_FOUND" });
  assert.deepEqual([...(await (await cluster.pool("old").openVolume("disk")).read(0, 1))], [7]);
  await remote.renamePool("default", "new");
});

test("a host goes down for maintenance, and a pool that then refuses writes says so", async () => {
  const notes = /note: with one host down, reads go on, but writes are refused/;
  assert.match((await strewn.ok("pool create thin --code 4+2")).stdout, notes);
  await cluster.untilHealthy();
  await strewn.fails("maintenance host3", 1, /not safe to stop "host3": pool thin would refuse writes.*--force/);
  await strewn.fails("maintenance host3 --for 8d", 2, /up to a week/);
  const { safe, nodes } = await strewn.json("maintenance host3 --for 1h --force");
  assert.deepEqual([safe, nodes], [false, ["node5", "node6"]]);
  await Promise.all(nodes.map((name) => cluster.node(name).kill()));
  await cluster.untilStatus("they are down", (status) => status.nodes.filter(({ downSinceMs }) => downSinceMs).length === 2);
  const { stdout } = await strewn.ok("status");
  assert.match(stdout, /^warning: pool thin refuses writes .* while reads go on.*--page-quorum 4/m);
  assert.match(stdout, /^node5 +down .* (\d{4}-\d\d-\d\d [\d:]{8} +){2}host3/m);
  const refusing = async () => (await remote.status()).pools.flatMap(({ name, writable }) => (writable ? [] : name));
  assert.deepEqual(await refusing(), ["thin"]);
  await cluster.pool("new").put("key", "value");
  assert.match((await strewn.ok("pool set thin --page-quorum 4")).stdout, /note: .*no redundancy/);
  await cluster.pool("thin").put("key", "value");
  assert.deepEqual(await refusing(), []);
  assert.match((await strewn.ok("maintenance host3")).stdout, /^it is safe to stop host3/);
  await strewn.ok("maintenance host3 --end");
  assert.ok((await remote.status()).nodes.every(({ maintenanceUntilMs }) => maintenanceUntilMs === 0));
});

test("a lost host is drained and forgotten, and the renamed default pool has not come back", async () => {
  await strewn.fails("forget host3", 1, /is not out/);
  await Promise.all(["old", "thin", "_s3-keys"].map((name) => remote.deletePool(name)));
  await Promise.all([cluster.addNode(onHost("host4")), cluster.addNode(onHost("host4"))]);
  assert.deepEqual(await strewn.json("drain host3"), { node: "host3", state: "drained" });
  await strewn.ok("forget host3");
  assert.deepEqual(new Set((await cluster.untilHealthy()).nodes.map(({ host }) => host)), new Set(["host1", "host2", "host4"]));
  assert.equal(await textOf(cluster.pool("new"), "key"), "value");
  assert.deepEqual(await codes(), { new: "3+3" });
});

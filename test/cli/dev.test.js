import assert from "node:assert/strict";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";
import { cli, filesIn, isAlive, loggedPids, scratch } from "./support.js";

const started = [];
after(() => Promise.all(started.map(({ child, ended }) => (child.kill(), ended))));
const cwd = scratch({ after }, { "tree/big": bytesFor("big", 5e6), "tree/sub/small": "small" });
const strewn = cli({ cwd, env: { STREWN_TOKEN: "dev-token" } });
const dir = join(cwd, "cluster");
const clusterFile = join(dir, "cluster.json");

async function startDev(flags = "") {
  const dev = strewn.start(`dev --dir cluster --port 0${flags}`);
  started.push(dev);
  await dev.untilOutput(/Ctrl-C stops/);
  return { ...dev, info: JSON.parse(readFileSync(clusterFile, "utf8")) };
}

const first = await startDev(" --nodes 3");

test("cluster.json describes a cluster that serves, behind the token", async () => {
  const { info } = first;
  assert.deepEqual(Object.keys(info), ["address", "coordinatorPid", "gateway", "s3", "nodes"]);
  assert.deepEqual(Object.keys(info.s3), ["endpoint", "accessKey", "secretKey"]);
  assert.equal(statSync(clusterFile).mode & 0o077, 0);
  const status = await strewn.json(`status --address ${info.address}`);
  assert.deepEqual(
    status.pools.map(({ name, code }) => [name, code]),
    [["default", "x3"]],
  );
  assert.equal(info.nodes.length, 3);
  for (const { name, pid, address, dir: nodeDir } of info.nodes) {
    assert.ok(isAlive(pid) && nodeDir === join(dir, name) && existsSync(nodeDir));
    assert.equal(status.nodes.find((node) => node.name === name).address, address);
  }
  await strewn.fails(`status --address ${info.address}`, 1, /token/, { env: { STREWN_TOKEN: "" } });
});

test("the commands work through its gateway", async () => {
  const options = { env: { STREWN_ADDRESS: first.info.gateway } };
  await strewn.ok("put -r default/tree tree", options);
  await strewn.ok("get -r default/tree fetched", options);
  assert.deepEqual(filesIn(join(cwd, "fetched")), filesIn(join(cwd, "tree")));
  await strewn.ok("volume import default/disk tree/big --offset 10MB", options);
  await strewn.ok("volume export default/disk disk", options);
  assertSameBytes(readFileSync(join(cwd, "disk")), Buffer.concat([Buffer.alloc(10e6), bytesFor("big", 5e6)]));
  assert.match((await strewn.ok("status", options)).stdout, /3 of 3 nodes up/);
  await strewn.fails("locate default/tree/big", 2, /is a gateway/, options);
});

test("a second dev on the folder is refused, and leaves cluster.json alone", async () => {
  await strewn.fails("dev --dir cluster --port 0", 1, /in use by another "strewn dev"/);
  assert.deepEqual(JSON.parse(readFileSync(clusterFile, "utf8")), first.info);
});

test("a killed node stays dead, and the rest serve", async () => {
  const { address, nodes } = first.info;
  process.kill(nodes[0].pid, "SIGKILL");
  await first.untilOutput(/node1 has ended \(SIGKILL\); to bring it back: strewn node /);
  assert.equal((await strewn.ok(`get default/tree/sub/small --address ${address}`)).stdout, "small");
  assert.equal((await strewn.json(`status --address ${address}`)).health, "degraded");
});

test("no server outlives kill -9 of dev", async () => {
  const pids = loggedPids(dir);
  assert.equal(pids.length, 5);
  first.child.kill("SIGKILL");
  await until("they have all ended", () => !pids.some(isAlive));
});

test("dev reopens its folder with the same nodes, data and S3 key, and stops cleanly on SIGTERM", async () => {
  const { child, ended, info } = await startDev();
  assert.notEqual(info.coordinatorPid, first.info.coordinatorPid);
  assert.deepEqual([info.nodes.length, { ...info.s3, endpoint: "" }], [3, { ...first.info.s3, endpoint: "" }]);
  const { endpoint, accessKey: accessKeyId, secretKey: secretAccessKey } = first.info.s3;
  assert.match(endpoint, /^http:\/\/127\.0\.0\.1:\d+$/);
  Object.assign(process.env, { AWS_EC2_METADATA_DISABLED: "true", AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true" });
  const { GetObjectCommand, S3Client } = await import("@aws-sdk/client-s3");
  const credentials = { accessKeyId, secretAccessKey };
  const s3 = new S3Client({ endpoint: info.s3.endpoint, region: "us-east-1", forcePathStyle: true, credentials });
  const { Body } = await s3.send(new GetObjectCommand({ Bucket: "default", Key: "tree/sub/small" }));
  assert.equal(await Body.transformToString(), "small");
  s3.destroy();
  child.kill("SIGTERM");
  const { code, stderr } = await ended;
  assert.deepEqual([code, stderr, loggedPids(dir).filter(isAlive), existsSync(clusterFile)], [0, "", [], false]);
  for (const [name, log] of Object.entries(filesIn(join(dir, "logs")))) assert.match(log, /"msg":"stopped"/, name);
});

// Each mistake gets an error that names its cause, and changes nothing.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { after, afterEach, test } from "node:test";
import { TestCluster } from "../support/cluster.js";
import { cli, filesIn, scratch, takenPort } from "./support.js";

const token = "right-token";
const cluster = await TestCluster.start({ t: { after }, nodes: 3, pools: { default: "x3" }, security: { token } });
const cwd = scratch({ after }, { file: "new", "folder/file": "x", token: Buffer.from(`\ufeff${token}\r\n`, "utf16le") });
const strewn = cli({ cwd, env: { STREWN_ADDRESS: cluster.address, STREWN_COORDINATOR: cluster.address, STREWN_TOKEN: token } });
await cluster.pool().put("key", "value");

async function everything() {
  const objects = [];
  for await (const object of cluster.pool().list()) objects.push(object);
  const nodes = (await cluster.client.status()).nodes.map(({ id, address }) => [id, address]);
  return { objects, nodes, pools: await cluster.client.listPools(), names: readdirSync(cwd), files: filesIn(cwd) };
}

const before = await everything();
afterEach(async () => assert.deepEqual(await everything(), before));

test("a bad key or file", async () => {
  await strewn.fails("put default/ -", 2, /names no key; write POOL\/KEY/);
  await strewn.fails(`put default/${"é".repeat(513)} file`, 2, /1,024 bytes of UTF-8, and this one is 1026/);
  await strewn.fails("put ./file default/key", 2, /does not start with a pool's name/);
  await strewn.fails("put default/key absent", 2, /cannot read "absent": no such file/);
  await strewn.fails("put default/key folder", 2, /is a folder.*put -r/);
  await strewn.fails("get default/absent file", 3, /no key "absent" in pool default/);
  await strewn.fails("get default/key absent/file", 2, /cannot write "absent\/file"/);
});

test("a bad range", async () => {
  await strewn.fails("get default/key file --offset 6", 2, /offset 6 is beyond the end .* 5 bytes/);
  await strewn.fails("get default/key file --length -1", 2, /Write a size/);
});

test("a bad code or layout, and a pool wider than the cluster", async () => {
  await strewn.fails("pool create p --code 4-2", 2, /"4-2".*4\+2/);
  await strewn.fails("pool create p --code 2+1 --layout spiral", 2, /"spiral" is not a layout.*shifted/);
  await strewn.fails("pool create p --code 4+2", 2, /6 nodes.* 3/);
  await strewn.fails("pool create default", 4, /already a pool default/);
});

test("an unknown pool, also as JSON", async () => {
  await strewn.fails("put nope/key file", 3, /no pool "nope"; "strewn pool ls"/);
  await strewn.fails("bench --pool nope", 3, /^strewn: there is no pool "nope".*\n$/);
  const { stdout, stderr } = await strewn.fails("--json ls nope", 3, /no pool/);
  assert.deepEqual([stdout, JSON.parse(stderr).error.code], ["", "POOL_NOT_FOUND"]);
});

test("removing a pool that holds data", () => strewn.fails("pool rm default", 1, /not empty; add --force/));

test("a wrong address or token", async (t) => {
  const address = `127.0.0.1:${await takenPort(t)}`;
  await strewn.fails(`ls default --address ${address}`, 5, new RegExp(`${address}.*check the address`));
  await strewn.fails("ls default --address nowhere", 2, /not an address; write HOST:PORT/);
  const wrong = { env: { STREWN_TOKEN: "wrong" } };
  await strewn.fails("rm default/key", 1, /token is missing or wrong/, wrong);
  assert.equal((await strewn.ok("get default/key --token-file token", wrong)).stdout, "value");
});

test("a port in use", async (t) => {
  const port = await takenPort(t);
  for (const role of ["node", "coordinator"]) await strewn.fails(`${role} --dir new --listen 127.0.0.1:${port}`, 1, /is in use/);
  await strewn.fails(`dev --dir new --port ${port}`, 1, /is in use.*--port/);
});

test("a folder in use, of a newer format, of other files, or from another cluster", async (t) => {
  const node = (dir) => ["node", "--listen", "127.0.0.1:0", "--dir", dir];
  await strewn.fails(node(cluster.nodes[0].dir), 1, /in use by another process/);
  await strewn.fails(node("folder"), 2, /holds other files/);
  const files = { "strewn.json": '{"format":99}', "dev/dev.json": '{"format":99}' };
  const newer = scratch(t, files);
  await strewn.fails(node(newer), 1, /format 99, newer than 2; upgrade/);
  assert.deepEqual(filesIn(newer), files);
  await strewn.fails(["dev", "--port", "0", "--dir", join(newer, "dev")], 1, /format 99, newer than 1; upgrade/);
  const other = await TestCluster.start({ t, nodes: 1, pools: {} });
  await other.nodes[0].kill("SIGTERM");
  await strewn.fails(node(other.nodes[0].dir), 1, /another cluster/);
});

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { promisify } from "node:util";
import { status } from "@grpc/grpc-js";
import { discover } from "../../dist/client/connect.js";
import { groupView } from "../../dist/map/groups.js";
import { encodePages, groupOfName } from "../../dist/protocol/header.js";
import { parseCode } from "../../dist/coding/code.js";
import { dial } from "../../dist/rpc/channel.js";
import { callMetadata } from "../../dist/rpc/security.js";
import { BLOCKS, NODE_ID_KEY, service } from "../../dist/rpc/services.js";
import { TestCluster } from "../support/cluster.js";

let cluster;
before(async () => {
  cluster = await TestCluster.start({ nodes: 3, pools: { default: "x3" } });
  await cluster.pool().put("key", "value");
});
after(() => cluster.stop());

const strayNode = (name, options) => cluster.server("node", name, { coordinators: [cluster.address], ...options });

async function assertUnchanged() {
  const { nodes } = await cluster.untilHealthy();
  assert.equal(nodes.length, 3);
  assert.equal(Buffer.from((await cluster.pool().get("key")).body).toString(), "value");
}

test("a port in use is named, and no folder is made", async () => {
  const node = strayNode("port", { listen: cluster.nodes[0].address });
  await assert.rejects(node.start(), { code: "REFUSED", message: new RegExp(`${cluster.nodes[0].address} is in use`) });
  assert.ok(!existsSync(node.dir));
});

test("a folder in use, of another kind, of a newer format or with other files is refused", async () => {
  await assert.rejects(strayNode("twin", { dir: cluster.nodes[0].dir }).start(), /in use by another process/);
  await assert.rejects(strayNode("kind", { dir: cluster.coordinator.dir }).start(), /belongs to a coordinator/);
  const folders = [
    ["newer", "strewn.json", JSON.stringify({ format: 3 }), /format 3, newer than 2; upgrade/],
    ["photos", "cat.jpg", "a cat", /holds other files/],
  ];
  for (const [name, file, content, message] of folders) {
    const node = strayNode(name);
    mkdirSync(node.dir);
    writeFileSync(join(node.dir, file), content);
    await assert.rejects(node.start(), message);
    assert.deepEqual(readdirSync(node.dir), [file]);
    assert.equal(readFileSync(join(node.dir, file), "utf8"), content);
  }
  await assertUnchanged();
});

test("a folder from another cluster is refused, and still works at home", async (t) => {
  const other = await TestCluster.start({ t, nodes: 1, pools: { default: "x1" } });
  await other.pool().put("theirs", "kept");
  assert.equal(await other.nodes[0].kill("SIGTERM"), 0);
  await assert.rejects(strayNode("foreign", { dir: other.nodes[0].dir }).start(), {
    code: "REFUSED",
    message: /another cluster/,
  });
  await assertUnchanged();
  await other.nodes[0].start();
  assert.equal((await other.pool().stat("theirs")).size, 4);
});

/** A stream of grpc-js to the first holder of "key", and a request for that block. */
async function rawStream(t, serialize = service(BLOCKS).Exchange.requestSerialize) {
  const { map } = await discover(cluster.address, {});
  const [pool] = map.pools;
  const view = groupView(pool, groupOfName("okey", pool.groups));
  const { id, address } = map.nodes[view.slots[0].node];
  const client = dial(address, {});
  const metadata = callMetadata({});
  metadata.set(NODE_ID_KEY, id);
  const { path, responseDeserialize } = service(BLOCKS).Exchange;
  const stream = client.makeBidiStreamRequest(path, serialize, responseDeserialize, metadata).on("error", () => undefined);
  t.after(() => (stream.cancel(), client.close()));
  const ask = async (fields) => {
    stream.write({ requests: [{ id: 1, pool: pool.id, group: view.group, name: "okey", ...fields }] });
    return (await once(stream, "data"))[0].replies[0];
  };
  return { stream, ask, pool, view };
}

test("malformed and oversized messages end their stream alone", async (t) => {
  const messages = [
    [Buffer.from([0x0a, 0xff, 0xff, 0xff]), status.INVALID_ARGUMENT],
    [Buffer.alloc(17 << 20), status.RESOURCE_EXHAUSTED],
    [Buffer.alloc(10_000, Buffer.from([0x0a, 0x00])), status.INVALID_ARGUMENT],
  ];
  for (const [bytes, code] of messages) {
    const { stream } = await rawStream(t, (raw) => raw);
    stream.resume().write(bytes);
    assert.equal((await once(stream, "error"))[0].code, code);
  }
  await assertUnchanged();
});

test("requests that make no sense are refused, and a page that fails its checksum is not stored", async (t) => {
  const { ask, pool, view } = await rawStream(t);
  const { state } = await ask({ read: {} });
  const ballot = `${state.ballot.slice(0, 13)}zzzzzzzz`;
  const refusals = [
    [{}, "invalid"],
    [{ prepare: { ballot: "high" } }, "invalid"],
    [{ accept: { ballot } }, "invalid"],
    [{ accept: { ballot, header: { ...state.header, pageIds: "short" } } }, "invalid"],
    [{ accept: { ballot, header: { ...state.header, signature: "none" } } }, "invalid"],
    [{ prepare: { ballot }, name: "" }, "invalid"],
    [{ prepare: { ballot }, slot: 3 }, "invalid"],
    [{ prepare: { ballot }, group: (view.group + 1) % pool.groups }, "invalid"],
    [{ prepare: { ballot }, pool: pool.id - 1, group: 2 ** 24 + view.group }, "invalid"],
    [{ prepare: { ballot }, group: pool.groups }, "pool"],
    [{ prepare: { ballot }, pool: 999 }, "pool"],
    [{ prepare: { ballot }, epoch: 1e6, tenure: 1e6 }, "pool"],
    [{ purge: { ballot: state.ballot } }, "ballot"],
  ];
  for (const [request, refusal] of refusals) assert.equal((await ask(request)).refusal, refusal, JSON.stringify(request));
  assert.deepEqual((await ask({ read: {} })).state.promise, state.promise);

  const [offer] = encodePages(parseCode("x3"), "okey", Buffer.from("other"), Math.random).offers;
  assert.equal((await ask({ prepare: { ballot, page: { ...offer, bytes: Buffer.from("0ther") } } })).stored, false);
  await assertUnchanged();
});

test("a request for another node's slot or tenure leaves this node serving its own", async (t) => {
  const { ask, pool, view } = await rawStream(t);
  const other = groupView(pool, (view.group + 2) % pool.groups);
  const own = {
    group: other.group,
    name: "bunused",
    slot: other.slots.findIndex(({ node }) => node === view.slots[0].node),
    read: {},
  };
  for (const wrong of [{ slot: (own.slot + 1) % 3 }, { tenure: 1 }])
    assert.equal((await ask({ ...own, ...wrong })).refusal, "invalid");
  assert.ok(!(await ask(own)).refusal);
});

test("a program that has closed its client ends, though a frozen node has not taken what was sent to it", async (t) => {
  t.after(() => cluster.nodes[0].resume());
  const program = `
    const client = await (await import(${JSON.stringify(new URL("../../dist/index.js", import.meta.url))})).connect(process.argv[1]);
    await client.pool("default").put("first", "value");
    process.kill(Number(process.argv[2]), "SIGSTOP");
    await client.pool("default").put("large", Buffer.alloc(24 << 20));
    await client.close();`;
  const args = ["--input-type=module", "--eval", program, cluster.address, String(cluster.nodes[0].pid)];
  await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
});

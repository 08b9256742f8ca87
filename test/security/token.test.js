import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { Metadata, status } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import { service as healthService } from "grpc-health-check";
import { schema } from "../../dist/base/schema.js";
import { dashboardRoutes } from "../../dist/coordinator/dashboard/routes.js";
import { connect } from "../../dist/index.js";
import { dial } from "../../dist/rpc/channel.js";
import { HEALTH_PATH, monitorPaths } from "../../dist/monitoring/monitor.js";
import { callUnary, startServer, stubFor } from "../gateway/support.js";
import { until } from "../support/wait.js";

const token = "s3cr3t-of-the-cluster";
const WRONG_TOKEN = "wr0ng-guess";
const WRONG_HEADERS = [undefined, "Bearer", `Bearer ${WRONG_TOKEN}`, `Bearer ${token}x`, `Bearer ${token.slice(0, -1)}`, token];
const REFLECTION_PATHS = ["v1", "v1alpha"].map((version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`);
const SERVICES = {
  coordinator: ["Admin", "Discovery", "Membership"],
  node: ["Blocks", "Discovery", "Peer"],
  gateway: ["Admin", "Discovery", "Objects", "Volumes"],
};

const dir = mkdtempSync(join(tmpdir(), "strewn-test-"));
const servers = {};

function start(role, flags, env = { STREWN_TOKEN: token }) {
  return startServer([role, "--listen", "127.0.0.1:0", "--log-level", "debug", ...flags], env);
}

function nodeFlags(name, coordinator = servers.coordinator.address) {
  return ["--dir", join(dir, name), "--coordinator", coordinator];
}

before(async () => {
  const http = ["--http-listen", "127.0.0.1:0"];
  servers.coordinator = await start("coordinator", ["--dir", join(dir, "coordinator"), ...http]);
  servers.node = await start("node", [...nodeFlags("node"), ...http]);
  servers.gateway = await start("gateway", ["--coordinator", servers.coordinator.address, "--s3-listen", "127.0.0.1:0", ...http]);
});

after(async () => {
  await Promise.all(Object.values(servers).map((server) => server.kill()));
  rmSync(dir, { recursive: true });
});

/** Sends one empty message, which suits every kind of call, and resolves to the status. */
async function statusOf(client, path, authorization) {
  const metadata = new Metadata();
  if (authorization) metadata.set("authorization", authorization);
  const same = (bytes) => bytes;
  const call = client.makeBidiStreamRequest(path, same, same, metadata, { deadline: Date.now() + 60_000 });
  call.on("error", () => undefined).resume();
  call.end(Buffer.alloc(0));
  return status[(await new Promise((resolve) => call.on("status", resolve))).code];
}

async function freeAddress() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return `127.0.0.1:${port}`;
}

test("every RPC of every service definition refuses a missing or wrong token", async (t) => {
  const paths = Object.values(fromJSON(schema().toJSON())).flatMap((entry) =>
    Object.values(entry).flatMap((method) => method?.path ?? []),
  );
  // Only `strewn serve` has the service Host, and test/hosts/serve.test.js tries that.
  const serviceOf = (path) => /(\w+)\/\w+$/.exec(path)[1];
  assert.deepEqual(new Set(paths.map(serviceOf)), new Set([...Object.values(SERVICES).flat(), "Host"]));
  let refusals = 0;
  for (const [role, { address }] of Object.entries(servers)) {
    const client = dial(address, {});
    t.after(() => client.close());
    for (const path of [...paths, ...REFLECTION_PATHS]) {
      const isServed = REFLECTION_PATHS.includes(path) || SERVICES[role].includes(serviceOf(path));
      const answers = await Promise.all(WRONG_HEADERS.map((header) => statusOf(client, path, header)));
      assert.deepEqual(new Set(answers), new Set([isServed ? "UNAUTHENTICATED" : "UNIMPLEMENTED"]), `${path} of the ${role}`);
      if (!isServed) continue;
      assert.doesNotMatch(await statusOf(client, path, `Bearer ${token}`), /^UN(AUTHENTICATED|IMPLEMENTED)$/, path);
      refusals++;
    }
  }
  t.diagnostic(`${refusals} RPCs on ${Object.keys(servers).length} servers`);
});

test("every HTTP route but the health check refuses a missing or wrong token", async () => {
  for (const [role, { http }] of Object.entries(servers)) {
    for (const path of monitorPaths(role === "coordinator" ? dashboardRoutes() : {})) {
      const statusWith = async (authorization) => {
        const response = await fetch(`http://${http}${path}`, { headers: authorization && { authorization } });
        await response.arrayBuffer();
        return response.status;
      };
      for (const header of WRONG_HEADERS) assert.equal(await statusWith(header), path === HEALTH_PATH ? 200 : 401, role + path);
      assert.equal(await statusWith(`Bearer ${token}`), 200, role + path);
    }
  }
});

test("S3 takes signed requests only, and not the token", async () => {
  for (const headers of [{}, { authorization: `Bearer ${token}` }]) {
    const response = await fetch(`http://${servers.gateway.s3}/`, { headers });
    assert.match(`${response.status} ${await response.text()}`, /^40[03] [^]*<Error>/);
  }
});

test("gRPC health needs no token", async (t) => {
  for (const { address } of Object.values(servers))
    assert.deepEqual(await callUnary(stubFor(t, healthService, address), "Check", {}), { status: "SERVING" });
});

test("a node that has not registered says that it does not serve", async (t) => {
  const [listen, nobody] = [await freeAddress(), await freeAddress()];
  const starting = start("node", [...nodeFlags("waiting", nobody), "--listen", listen]);
  t.after(() => (starting.process.kill(), starting.catch(() => undefined)));
  const answer = await until("the node listens", () => callUnary(stubFor(t, healthService, listen), "Check", {}));
  assert.equal(answer.status, "NOT_SERVING");
});

test("the SDK and servers that join name a wrong token", async () => {
  for (const { address } of Object.values(servers)) {
    for (const options of [{}, { token: WRONG_TOKEN }])
      await assert.rejects(connect(address, options), { code: "UNAUTHENTICATED", message: /STREWN_TOKEN/ });
  }
  const named = ({ message }) => /token is missing or wrong/.test(message) && !message.includes(WRONG_TOKEN);
  await assert.rejects(start("node", nodeFlags("stranger"), { STREWN_TOKEN: WRONG_TOKEN }), named);
  await assert.rejects(start("gateway", ["--coordinator", servers.coordinator.address], { STREWN_TOKEN: WRONG_TOKEN }), named);
});

test("no server listens beyond loopback without a token", async () => {
  const own = { coordinator: ["--dir", join(dir, "open")], node: nodeFlags("open"), gateway: [] };
  for (const [role, flags] of Object.entries(own))
    await assert.rejects(start(role, [...flags, "--listen", "0.0.0.0:0"], {}), { exitCode: 2, message: /no token.*--insecure/ });
});

test("a node with a wrong advertised address exits, and names it", async () => {
  for (const wrong of [await freeAddress(), servers.node.address]) {
    const message = new RegExp(`cannot reach this node at ${wrong}.*--advertise`);
    await assert.rejects(start("node", [...nodeFlags("misled"), "--advertise", wrong]), { exitCode: 2, message });
  }
});

test("after all that, no token is in a log or on a disk", async () => {
  for (const role of ["gateway", "node", "coordinator"]) assert.equal(await servers[role].kill("SIGTERM"), 0);
  const logs = Object.values(servers).map(({ output }) => output);
  for (const log of logs) assert.match(log, /"msg":"serving"[^]*"msg":"stopped"/);
  const files = readdirSync(dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  for (const text of [...logs, ...files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), "latin1"))])
    for (const secret of [token.slice(0, -1), WRONG_TOKEN]) assert.ok(!text.includes(secret));
});

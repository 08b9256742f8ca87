import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { connect } from "../../dist/index.js";
import { serve, unary } from "../../dist/rpc/server.js";
import { DISCOVERY, service } from "../../dist/rpc/services.js";
import { startGateway } from "../gateway/support.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipWithout } from "../support/tools.js";

describe("TLS", { skip: skipWithout("openssl") }, () => {
  let dir, ca, server, stranger;
  const warnings = [];

  /** Self-signed without `signer`. */
  function certificate(name, signer, names) {
    const signing = signer ? ["-CA", `${signer}.pem`, "-CAkey", `${signer}.key`, "-addext", "basicConstraints=CA:FALSE"] : [];
    const naming = names ? ["-addext", `subjectAltName=${names}`] : [];
    const making = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout ${name}.key -out ${name}.pem`;
    execFileSync("openssl", [...making.split(" "), "-subj", `/CN=${name}`, ...signing, ...naming], { cwd: dir, stdio: "pipe" });
    return { cert: readFileSync(join(dir, `${name}.pem`), "utf8"), key: readFileSync(join(dir, `${name}.key`), "utf8") };
  }

  /** Resolves to the port of a server that says it is a gateway, which is all that `connect` asks. */
  async function listen(t, security) {
    const discovery = { definition: service(DISCOVERY), handlers: { Describe: unary(() => ({ role: "gateway" })) } };
    const running = await serve("127.0.0.1:0", security, [discovery]);
    t.after(running.stop);
    return running.address.split(":")[1];
  }

  async function reach(address, tls) {
    await (await connect(address, { tls, timeoutMs: 60_000 })).close();
  }

  function refuses(address, tls, message) {
    return assert.rejects(reach(address, tls), { code: "UNAVAILABLE", message });
  }

  before(() => {
    process.on("warning", (warning) => warnings.push(warning.message));
    dir = mkdtempSync(join(tmpdir(), "strewn-test-"));
    ca = certificate("ca").cert;
    server = certificate("server", "ca", "IP:127.0.0.1,DNS:localhost");
    stranger = certificate("stranger", undefined, "IP:127.0.0.1");
  });

  after(() => rmSync(dir, { recursive: true }));

  test("a server is reached by name and by IP address, without a warning", async (t) => {
    const port = await listen(t, { tls: server });
    await reach(`localhost:${port}`, { ca });
    await reach(`127.0.0.1:${port}`, { ca: Buffer.from(ca) });
    assert.deepEqual(warnings, []);
  });

  test("a certificate for another name or address is refused", async (t) => {
    const forName = await listen(t, { tls: certificate("name", "ca", "DNS:localhost") });
    await refuses(`127.0.0.1:${forName}`, { ca }, /127\.0\.0\.1 is not in the cert's list/);
    const forAddress = await listen(t, { tls: certificate("address", "ca", "IP:127.0.0.2") });
    await refuses(`127.0.0.1:${forAddress}`, { ca }, /127\.0\.0\.1 is not in the cert's list/);
    await refuses(`localhost:${forAddress}`, { ca }, /does not match certificate|connection refused/);
  });

  test("a certificate of another authority is refused", async (t) => {
    await refuses(`127.0.0.1:${await listen(t, { tls: stranger })}`, { ca }, /self-signed.*--tls-ca/);
    await refuses(`127.0.0.1:${await listen(t, { tls: server })}`, {}, /unable to verify.*--tls-ca/);
  });

  test("TLS on one side only is named", async (t) => {
    await refuses(`127.0.0.1:${await listen(t, { tls: server })}`, undefined, /TLS/);
    await refuses(`127.0.0.1:${await listen(t, {})}`, { ca }, /does not speak TLS/);
  });

  test("mutual TLS admits only clients with a certificate of the cluster's authority", async (t) => {
    const address = `127.0.0.1:${await listen(t, { tls: { ...server, ca }, mutualTls: true })}`;
    await reach(address, { ca, ...certificate("client", "ca") });
    await refuses(address, { ca }, /certificate/);
    await refuses(address, { ca, ...stranger }, /certificate/);
  });

  test("unusable settings are refused at once", async (t) => {
    const mismatched = { cert: server.cert, key: stranger.key };
    const unusable = [{ tls: { cert: server.cert } }, { tls: mismatched }, { tls: { cert: "x", key: "y" } }];
    for (const security of [...unusable, { mutualTls: true }, { tls: server, mutualTls: true }])
      await assert.rejects(listen(t, security), { code: "INVALID_ARGUMENT" });
    const address = `127.0.0.1:${await listen(t, { tls: server })}`;
    for (const { tls } of unusable) await assert.rejects(reach(address, tls), { code: "INVALID_ARGUMENT" });
  });

  test("a cluster on IP addresses works under mutual TLS, directly and through a gateway", async (t) => {
    const security = { token: "token", mutualTls: true, tls: { ca, ...server } };
    const node = () => ({ listen: "127.0.0.1:0" });
    const cluster = new TestCluster();
    t.after(() => cluster.stop());
    cluster.security = security;
    cluster.coordinator = await cluster.server("coordinator", "coordinator", node()).start();
    await Promise.all([1, 2, 3].map(() => cluster.addNode(node())));
    const files = { ca: "ca.pem", cert: "server.pem", key: "server.key" };
    const flags = Object.entries(files).flatMap(([flag, file]) => [`--tls-${flag}`, join(dir, file)]);
    const gateway = await startGateway(cluster, "--mutual-tls", ...flags);
    t.after(() => gateway.kill());
    const remote = await connect(gateway.address, security);
    t.after(() => remote.close());
    await remote.createPool("sealed", { code: "2+1" });
    await remote.pool("sealed").put("key", bytesFor("key", 5 << 20));
    assertSameBytes((await (await cluster.connect()).pool("sealed").get("key")).body, bytesFor("key", 5 << 20));
    for (const { address } of [gateway, cluster.coordinator, ...cluster.nodes])
      await assert.rejects(connect(address, { token: "token", tls: { ca } }), { code: "UNAVAILABLE" });
    for (const line of gateway.output.trim().split("\n")) assert.doesNotThrow(() => JSON.parse(line), line);
  });
});

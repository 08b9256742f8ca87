import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { StrewnError } from "../../dist/base/errors.js";
import { startMonitor } from "../../dist/monitoring/monitor.js";
import { selfSigned, tempFolder } from "../coordinator/support.js";
import { skipWithout } from "../support/tools.js";

const OPTIONS = { listen: "127.0.0.1:0", security: {}, role: "test", isHealthy: () => true };

async function monitor(t, options) {
  const server = await startMonitor({ ...OPTIONS, ...options });
  t.after(server.stop);
  const [transport, scheme] = options.security?.tls ? [https, "https"] : [http, "http"];
  const ask = async (path, request = {}) => {
    const [response] = await once(transport.request(`${scheme}://${server.address}`, { path, ...request }).end(), "response");
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  };
  return Object.assign(ask, server);
}

test("the token is a Bearer token or Basic's password, and nothing less", async (t) => {
  const token = "s3:cr3t";
  const ask = await monitor(t, { security: { token } });
  const basic = (pair) => `Basic ${Buffer.from(pair).toString("base64")}`;
  const statusWith = async (authorization) => (await ask("/metrics", { headers: { authorization } })).status;
  for (const right of [`Bearer ${token}`, `bearer  ${token}`, basic(`anyone:${token}`), basic(`:${token}`)])
    assert.equal(await statusWith(right), 200, right);
  for (const wrong of ["", "Bearer", token, "Bearer s3", `Bearer ${token}x`, `Other ${token}`, basic(token), basic(`${token}:`)])
    assert.equal(await statusWith(wrong), 401, wrong);
  assert.match((await ask("/metrics")).headers["www-authenticate"], /^Basic /);
  for (const path of ["/nothing", "/healthz/../metrics", "/healthz/", `/metrics?token=${token}`])
    assert.equal((await ask(path)).status, 401, path);
});

test("/healthz and strewn_serving follow the server's health", async (t) => {
  let isHealthy = true;
  const ask = await monitor(t, { isHealthy: () => isHealthy });
  assert.equal((await ask("/healthz?probe")).status, 200);
  isHealthy = false;
  assert.equal((await ask("/healthz")).status, 503);
  assert.match((await ask("/metrics")).body, /^strewn_serving\{role="test"\} 0$/m);
});

test("each scrape starts afresh", async (t) => {
  const names = ["old", "new"];
  const ask = await monitor(t, { collect: (registry) => registry.counter("x_total", "X.", [[{ name: names.shift() }, 3]]) });
  await ask("/metrics");
  assert.deepEqual((await ask("/metrics")).body.match(/^x_total.*/gm), ['x_total{name="new"} 3']);
});

test("bad requests and failing routes get an answer, and the server goes on", async (t) => {
  const routes = { "/later": () => Promise.reject(new StrewnError("UNAVAILABLE", "not now")), "/bug": () => JSON.parse("{") };
  const ask = await monitor(t, { routes });
  assert.equal((await ask("/later")).status, 503);
  assert.equal((await ask("/bug")).status, 500);
  assert.equal((await ask("/metrics", { method: "POST" })).status, 405);
  for (const path of ["/constructor", "//", "/%"]) assert.equal((await ask(path)).status, 404, path);
  assert.equal((await ask("/healthz", { method: "HEAD" })).status, 200);
});

test("without a token it listens and answers only on loopback, unless told otherwise", async (t) => {
  await assert.rejects(startMonitor({ ...OPTIONS, listen: "0.0.0.0:0" }), /no token.*--insecure/);
  const ask = await monitor(t, {});
  assert.equal((await ask("/metrics", { headers: { host: "localhost:1" } })).status, 200);
  assert.equal((await ask("/metrics", { headers: { host: "rebound.test" } })).status, 403);
  const open = await monitor(t, { security: { insecure: true } });
  assert.equal((await open("/metrics", { headers: { host: "rebound.test" } })).status, 200);
  await assert.rejects(startMonitor({ ...OPTIONS, listen: ask.address }), { code: "REFUSED", message: /in use/ });
});

test("TLS makes it HTTPS, and mutual TLS guards all but /healthz", { skip: skipWithout("openssl") }, async (t) => {
  const [tls, stranger] = [selfSigned(tempFolder(t)), selfSigned(tempFolder(t))];
  const ask = await monitor(t, { security: { tls } });
  assert.equal((await ask("/metrics", { ca: tls.ca })).status, 200);
  await assert.rejects(fetch(`http://${ask.address}/healthz`));
  const mutual = await monitor(t, { security: { tls, mutualTls: true } });
  assert.equal((await mutual("/healthz", { ca: tls.ca })).status, 200);
  // The second of each resumes the first one's TLS session.
  const known = { ca: tls.ca, cert: tls.cert, key: tls.key, headers: { connection: "close" } };
  for (const request of [known, known]) assert.equal((await mutual("/metrics", request)).status, 200);
  const strangers = { ca: tls.ca, cert: stranger.cert, key: stranger.key };
  for (const request of [{ ca: tls.ca }, { ca: tls.ca }, strangers, strangers]) {
    const outcome = await mutual("/metrics", { ...request, headers: { connection: "close" } }).catch((error) => error);
    assert.ok(outcome.status === 403 || outcome.code === "ECONNRESET", `${outcome.status ?? outcome}`);
  }
});

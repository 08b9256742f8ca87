// The health check of docker-compose.yml, run outside a container.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parse } from "yaml";
import { startMonitor } from "../../dist/monitoring/monitor.js";
import { launch, ROOT, takenPort } from "../cli/support.js";
import { skipWithout } from "../support/tools.js";

const { services } = parse(readFileSync(join(ROOT, "docker-compose.yml"), "utf8"), { merge: true });

async function passes(port) {
  const [kind, program, ...args] = services.gateway.healthcheck.test;
  assert.equal(kind, "CMD");
  assert.doesNotMatch(args.join().replaceAll("$$", ""), /\$/, "Compose would fill in a variable");
  const asRun = args.map((arg) => arg.replaceAll("$$", "$").replace("7403", port));
  const { code } = await launch(program, asRun).ended;
  assert.ok(code === 0 || code === 1, `Docker knows no exit code ${code}`);
  return code === 0;
}

test("the health check passes only while the server says that it is healthy", { skip: skipWithout("bash") }, async (t) => {
  for (const { healthcheck } of Object.values(services)) assert.deepEqual(healthcheck, services.gateway.healthcheck);
  let isHealthy = true;
  const monitor = await startMonitor({
    listen: "127.0.0.1:0",
    security: { token: "t" },
    role: "node",
    isHealthy: () => isHealthy,
  });
  const [, port] = monitor.address.split(":");
  try {
    assert.equal(await passes(port), true);
    isHealthy = false;
    assert.equal(await passes(port), false);
  } finally {
    await monitor.stop();
  }
  assert.equal(await passes(port), false, "nothing listens");
  assert.equal(await passes(await takenPort(t)), false, "the server hangs up");
});

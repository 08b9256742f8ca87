// Faults in the containers of docker-compose.yml, while the host writes through the gateway. The tests build on each other.

import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { connect } from "../../dist/index.js";
import { fill } from "../support/cluster.js";
import { startLoad } from "../support/history-load.js";
import { until } from "../support/wait.js";
import { composeUp, docker, inspect, NETWORK, skipWithoutEngine } from "./compose.js";

const GATEWAY = "127.0.0.1:7401";
const NODES = [1, 2, 3, 4, 5, 6, 7].map((number) => `node${number}`);
const ENVIRONMENT = { STREWN_TOKEN: "compose-token", STREWN_OUT_AFTER: "12s" };
const HEAL_MS_MAX = 240_000;

describe("the compose file", { skip: skipWithoutEngine }, () => {
  let compose, client, pool, load;
  const checks = [];

  function untilStatus(what, check) {
    const look = async () => {
      const status = await client.status();
      return (
        check(status) || assert.fail(JSON.stringify([status.pools, status.warnings, status.nodes.map(({ state }) => state)]))
      );
    };
    return until(what, look, HEAL_MS_MAX);
  }

  function untilHealed(lost = []) {
    const isBack = ({ name, state }) => state === (lost.includes(name) ? "out" : "up");
    return untilStatus(
      "it has healed",
      ({ health, pools, nodes }) => health === "healthy" && pools.length === 1 && nodes.every(isBack),
    );
  }

  /** Waits until the coordinator has noticed, and stores objects that the node then lacks. */
  async function writeWithout(node) {
    await untilStatus(`${node} is missed`, ({ nodes }) => nodes.find(({ name }) => name === node).state !== "up");
    await load.progress(20);
    checks.push(await fill(pool, 8, () => 20_000, `without-${node}/`));
  }

  async function addressOf(service) {
    return (await inspect(compose.ids[service])).NetworkSettings.Networks[NETWORK].IPAddress;
  }

  before(async () => {
    compose = await composeUp(ENVIRONMENT);
    client = await connect(GATEWAY, { token: ENVIRONMENT.STREWN_TOKEN, timeoutMs: 30_000 });
    pool = client.pool("default");
    await untilHealed();
    checks.push(await fill(pool, 30, (index) => (index === 0 ? 6 << 20 : index * 1000)));
    load = startLoad(pool, { clients: 3, pauseMs: 50 });
  });

  after(async () => {
    await client?.close();
    await load?.stop();
    await compose?.down({ removeVolumes: true, timeout: 1000 });
  });

  test("runs its services as non-root, behind the token, and publishes on loopback only", async () => {
    assert.deepEqual(Object.keys(compose.ids).sort(), ["coordinator", "gateway", ...NODES]);
    const containers = await Promise.all(Object.values(compose.ids).map(inspect));
    assert.deepEqual(new Set(containers.map(({ Config }) => Config.User)), new Set(["node"]));
    const published = containers.flatMap(({ HostConfig }) => Object.values(HostConfig.PortBindings ?? {}).flat());
    const addresses = published.map(({ HostIp, HostPort }) => `${HostIp}:${HostPort}`);
    assert.deepEqual(addresses.sort(), [GATEWAY, "127.0.0.1:7402", "127.0.0.1:7403"]);
    await assert.rejects(connect(GATEWAY), { code: "UNAUTHENTICATED" });
    assert.equal((await fetch("http://127.0.0.1:7403/")).status, 401);
    const status = JSON.parse(await docker("exec", compose.ids.coordinator, "strewn", "status", "--json"));
    assert.deepEqual(
      status.pools.map(({ name, code }) => [name, code]),
      [["default", "4+2"]],
    );
  });

  test("bears a paused node", async () => {
    await docker("pause", compose.ids.node2);
    await writeWithout("node2").finally(() => docker("unpause", compose.ids.node2));
    await untilHealed();
  });

  test("bears a node that is cut from the network", async () => {
    await docker("network", "disconnect", NETWORK, compose.ids.node3);
    await writeWithout("node3");
    await docker("network", "connect", "--alias", "node3", NETWORK, compose.ids.node3);
    await untilHealed();
  });

  test("finds a node that comes back with a new IP address", async (t) => {
    const old = await addressOf("node4");
    await docker("stop", compose.ids.node4);
    // It takes the address that has come free.
    const squatter = await docker("run", "--detach", "--network", NETWORK, process.env.NODE_IMAGE, "sleep", "600");
    t.after(() => docker("rm", "--force", squatter));
    await writeWithout("node4");
    await docker("start", compose.ids.node4);
    assert.notEqual(await addressOf("node4"), old);
    await untilHealed();
  });

  test("serves while the coordinator is dead, and takes it back", async () => {
    await docker("kill", compose.ids.coordinator);
    await load.progress(20);
    await docker("start", compose.ids.coordinator);
    await until("the coordinator answers", () => client.configure());
    await untilHealed();
  });

  test("rebuilds what a killed node held", async () => {
    await docker("kill", compose.ids.node1);
    await writeWithout("node1");
    await untilHealed(["node1"]);
    assert.ok((await client.status()).rebuild.doneBytes > 0);
  });

  test("has lost nothing, and the history is linearizable", async (t) => {
    t.diagnostic(JSON.stringify(await load.finish()));
    for (const check of checks) await check();
    const { badPages, incompleteGroups } = await client.scrub();
    assert.deepEqual({ badPages, incompleteGroups }, { badPages: [], incompleteGroups: 0 });
  });

  test("keeps its data over down and up", async () => {
    await compose.down({ removeVolumes: false });
    assert.equal(await docker("ps", "--all", "--quiet"), "");
    compose = await composeUp(ENVIRONMENT);
    await untilHealed();
    for (const check of checks) await check();
    await load.finish();
  });
});

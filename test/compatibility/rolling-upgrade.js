// An upgrade from the last release under load, with a step back and a lost node on the way.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { BLOCK_BYTES_MAX } from "../../dist/protocol/header.js";
import { buildOf, MixedCluster, NEW, OLD } from "./cluster.js";
import { STORED } from "./features.js";
import { MixedLoad } from "./load.js";

/**
 * `order` says whether the coordinators are replaced "first" or "last". Two nodes go back, and so does a standby.
 * With "last" the active coordinator and the gateway go back too, so each build's coordinator leads a rebuild.
 */
export async function rollingUpgrade(t, { store, order }) {
  // Each group has four of the five nodes, and so both builds, before and after one is lost.
  const cluster = await MixedCluster.start({ t, store, nodes: 5, pools: { default: "2+2" } });
  const { coordinators, gateway, nodes, client: oldClient, newClient } = cluster;
  assert.notEqual(oldClient.constructor, newClient.constructor);
  const s3 = cluster.s3(await cluster.newS3Key(OLD));
  const stored = await storeFeatures(cluster, OLD, s3);
  const load = await MixedLoad.start(t, cluster, s3);

  const settle = () => load.progress().then(() => cluster.untilSettled());
  const replace = async (server, build) => {
    const restart = () => server.restart({ release: build.isRelease });
    assert.ok(server.isRunning, `${server.logFile} ends`);
    await (server === gateway ? load.whileGatewayIsAway(restart) : restart());
    assert.equal((await settle()).nodes.length, nodes.length, "each build takes the other's node for the same one");
  };
  const checkStored = async () => {
    for (const client of [oldClient, newClient]) for (const { check } of stored) await check(client);
  };
  await settle();

  const servers = order === "first" ? [...coordinators, ...nodes, gateway] : [gateway, ...nodes, ...coordinators];
  for (const server of servers) await replace(server, NEW);
  stored.push(...(await storeFeatures(cluster, NEW, s3)));

  // Nothing but the finish may close the way back, not even that every server is new.
  const returning = [...nodes.slice(0, 2), ...coordinators.slice(order === "first" ? 1 : 0)];
  if (order === "last") returning.unshift(gateway);
  for (const server of returning) await replace(server, OLD);

  // Only now do both builds have two of the nodes that are left.
  await cluster.lose(nodes[4]);
  await settle();
  await assertBothBuildsRebuilt(cluster);
  await checkStored();

  for (const server of returning) {
    await assertCannotFinish(cluster);
    await replace(server, NEW);
  }
  await newClient.finishUpgrade();
  assert.deepEqual((await settle()).lost, []);
  assert.equal((await newClient.status()).level, NEW.level);

  await checkStored();
  for (const { conclude } of stored) await conclude?.();
  t.diagnostic(JSON.stringify(await load.finish()));
  await assertSound(cluster);
}

function storeFeatures(cluster, build, s3) {
  const client = cluster.clientOf(build);
  return Promise.all(
    Object.entries(STORED).map(([name, store]) => store({ cluster, build, client, s3, name: `${build.name}-${name}` })),
  );
}

async function assertBothBuildsRebuilt(cluster) {
  const { nodes } = await cluster.client.status();
  for (const build of [OLD, NEW]) {
    const own = nodes.filter(({ name, state }) => state === "up" && buildOf(cluster.node(name)) === build);
    for (const counter of ["rebuildReadBytes", "rebuildWrittenBytes"])
      assert.ok(
        own.some(({ counters }) => counters[counter] > 0),
        `the ${build.name} nodes have ${counter}`,
      );
  }
}

async function assertCannotFinish({ coordinators, nodes, newClient }) {
  const [{ address: activeAddress }] = (await newClient.status()).coordinators;
  const active = coordinators.find(({ address }) => address === activeAddress);
  // An old coordinator knows nothing of the others' builds.
  const old = buildOf(active) === OLD ? [active] : [...coordinators, ...nodes].filter((server) => buildOf(server) === OLD);
  await assert.rejects(newClient.finishUpgrade(), (error) => {
    assert.equal(error.code, "REFUSED", error.message);
    for (const { name, address } of old)
      assert.ok(error.message.includes(name ?? address), `${error.message}: ${name ?? address}?`);
    return true;
  });
  assert.equal((await newClient.status()).level, OLD.level);
}

async function assertSound(cluster) {
  assert.deepEqual((await cluster.untilHealthy()).lost, []);
  for (const client of [cluster.client, cluster.newClient]) {
    const { badPages, incompleteGroups, checkedBytes } = await client.scrub();
    assert.deepEqual({ badPages, incompleteGroups }, { badPages: [], incompleteGroups: 0 });
    assert.ok(checkedBytes > 4 * BLOCK_BYTES_MAX);
  }
  for (const server of [...cluster.coordinators, cluster.gateway, ...cluster.nodes.slice(0, 4)]) {
    assert.ok(server.isRunning, `${server.logFile} ends`);
    assert.doesNotMatch(
      readFileSync(server.logFile, "utf8"),
      /damage|rolled back/,
      "each build takes the other's folder as it is",
    );
  }
}

// What the chaos tests do to real processes. Each fault starts on a healthy cluster, and resolves to the function that ends it.

import { rmSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { until } from "../support/wait.js";

const STORM_RESET_EVERY_MS = 100;
const STORM_RESETS_MIN = 30;

const start = (servers) => Promise.all(servers.map((server) => server.start()));
const kill = (servers) => Promise.all(servers.map((server) => server.kill()));

async function wipe(node) {
  await node.kill();
  rmSync(node.dir, { recursive: true });
}

/** Others may be absent, and a node on an empty folder would then wait for them. */
const replace = (node) => node.start({ replace: true });

/** `nodes` come in random order. No fault destroys more than one folder, which any acknowledged write must survive. */
export const FAULTS = {
  async "a storm of connection resets"({ relays, random }) {
    const { clients, nodes } = relays.resets;
    relays.disturb(STORM_RESET_EVERY_MS, random);
    const hasRaged = () => relays.resets.clients >= clients + STORM_RESETS_MIN && relays.resets.nodes > nodes;
    await until("connections of clients and of nodes are reset", hasRaged);
    return () => relays.calm();
  },

  async "kill -9 two nodes"({ nodes }) {
    await kill(nodes.slice(0, 2));
    return () => start(nodes.slice(0, 2));
  },

  async "kill -9 everything"({ nodes, coordinator }) {
    await kill([coordinator, ...nodes]);
    return () => start([coordinator, ...nodes]);
  },

  async "SIGSTOP a node and kill -9 another"({ nodes: [stopped, killed] }) {
    stopped.pause();
    await killed.kill();
    return () => (stopped.resume(), killed.start());
  },

  async "SIGSTOP a node until it is replaced"({ nodes: [stopped], untilOut }) {
    stopped.pause();
    await untilOut(stopped);
    return () => stopped.resume();
  },

  async "kill -9 a node, and the coordinator during the rebuild"({ nodes: [killed], coordinator, untilOut }) {
    await killed.kill();
    await untilOut(killed);
    await delay(400);
    await coordinator.kill();
    return () => start([coordinator, killed]);
  },

  async "wipe a folder and SIGSTOP the coordinator"({ nodes: [wiped], coordinator }) {
    await wipe(wiped);
    coordinator.pause();
    return () => (coordinator.resume(), replace(wiped));
  },

  async "wipe a folder, then kill -9 that node and the coordinator as it refills"({ nodes: [wiped], coordinator, random }) {
    await wipe(wiped);
    await replace(wiped);
    await delay(3000 * random());
    await kill([wiped, coordinator]);
    return () => start([coordinator, wiped]);
  },
};

// A cluster that the last release founded, with a gateway, whose servers can each run either build.

import { connect } from "../../dist/index.js";
import { MAIN } from "../cli/support.js";
import { freeAddress, startEtcd } from "../coordinator/support.js";
import { sdkClient } from "../s3/support.js";
import { Server, TestCluster } from "../support/cluster.js";
import { importRelease, releasePath } from "../support/release.js";
import { until } from "../support/wait.js";

export const OLD = { name: "old", isRelease: true, release: "0.1.0", level: 1 };
export const NEW = { name: "new", isRelease: false, release: "0.2.0", level: 2 };

export const buildOf = (server) => (server.options.release ? OLD : NEW);

export const importFrom = (build, file) => (build.isRelease ? importRelease(file) : import(`../../${file}`));

class Gateway extends Server {
  async command(release, { coordinator, listen, s3Listen }) {
    return {
      program: release ? await releasePath("dist/cli/main.js") : MAIN,
      args: ["gateway", "--coordinator", coordinator, "--listen", listen, "--s3-listen", s3Listen],
      env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^STREWN_(?!POISON_BUFFERS)/.test(name))),
    };
  }
}

export class MixedCluster extends TestCluster {
  security = {};
  coordinators = [];
  #others = [];
  #closers = [];

  /** `store` is "Level", or "etcd" with two coordinators. `client` is the old SDK, and `newClient` this checkout's. */
  static async start({ t, store, nodes, pools }) {
    const cluster = new MixedCluster();
    t.after(() => cluster.stop());
    if (store === "etcd") cluster.etcd = await startEtcd(1);
    cluster.coordinators = (cluster.etcd ? [1, 2] : [1]).map((number) => cluster.oldCoordinator(`coordinator${number}`));
    // In turn, so that the first is the active one.
    for (const server of cluster.coordinators) await server.start();
    await Promise.all([cluster.#addGateway(), ...Array.from({ length: nodes }, () => cluster.addNode({ release: true }))]);
    cluster.client = await cluster.connect({ release: true });
    cluster.newClient = await cluster.connect();
    // Left to itself it would take five nodes, and leave none to spare.
    await cluster.client.createPool("_s3-keys", { code: "x3" });
    for (const [name, code] of Object.entries(pools)) await cluster.client.createPool(name, { code });
    return cluster;
  }

  get address() {
    return this.coordinators.map(({ address }) => address).join();
  }

  /** Any server that the cluster makes is stopped with it. */
  server(role, name, options) {
    const server = super.server(role, name, options);
    this.#others.push(server);
    return server;
  }

  oldCoordinator(name) {
    const store = this.etcd && { dir: undefined, etcd: { urls: this.etcd.urls } };
    return this.server("coordinator", name, { release: true, outAfterMs: 600_000, ...store });
  }

  async #addGateway() {
    const options = { release: true, coordinator: this.address, listen: await freeAddress(), s3Listen: await freeAddress() };
    this.gateway = new Gateway("gateway", options, `${this.dir}/gateway.log`);
    await this.gateway.start();
  }

  /** A build's SDK, which sends everything through the gateway. */
  async connectToGateway(build, options) {
    const client = await (build.isRelease ? (await importRelease()).connect : connect)(this.gateway.address, options);
    this.#closers.push(() => client.close());
    return client;
  }

  /** It never retries, which would hide a failure. */
  s3(key) {
    const client = sdkClient(`http://${this.gateway.options.s3Listen}`, key, { maxAttempts: 1 });
    this.#closers.push(() => client.destroy());
    return client;
  }

  async newS3Key(build, grant) {
    const { createKey } = await importFrom(build, "dist/gateway/s3/access-keys.js");
    return createKey(this.clientOf(build), grant);
  }

  clientOf(build) {
    return build.isRelease ? this.client : this.newClient;
  }

  /** Waits until the cluster is healthy, and status gives the build that each node and coordinator runs. */
  async untilSettled() {
    const shows = (entry, server) => entry?.release === buildOf(server).release && entry.level === buildOf(server).level;
    const isCurrent = ({ nodes, coordinators }) =>
      this.nodes.every((node) => !node.isRunning || nodes.some((entry) => entry.name === node.name && shows(entry, node))) &&
      this.coordinators.every((server) => coordinators.some((entry) => entry.address === server.address && shows(entry, server)));
    await until("status shows each server's build", async () => {
      const status = await this.newClient.status();
      if (isCurrent(status)) return true;
      throw new Error(
        JSON.stringify([status.coordinators, status.nodes.map(({ name, release, level }) => [name, release, level])]),
      );
    });
    return this.untilHealthy();
  }

  async stop() {
    await Promise.all(this.#closers.map((close) => close()));
    await Promise.all([this.gateway, ...this.#others].map((server) => server?.kill()));
    await super.stop();
    await this.etcd?.stop();
  }
}

// A simulated node's watch on its disk and its peers, and the ways in which its disk can be sick.

import { JobRunner } from "../../dist/base/job.js";
import { DiskMonitor } from "../../dist/node/disk-monitor.js";
import { Reach } from "../../dist/node/reach.js";

const WRITE_ERROR = new Error("EIO: i/o error, write");

export class Health {
  /** Added to each access of the disk. */
  extraDiskMs = 0;
  /** "all": every write fails. "commits": the store's do, and a probe's does not. */
  failingWrites = undefined;
  #monitor;
  #reach;
  #process;

  constructor(node) {
    this.node = node;
  }

  diskMs() {
    return this.node.world.diskMs() + this.extraDiskMs;
  }

  /** A store that is opened again keeps its monitor, and a process that starts has a new one. */
  start(process, isReopening) {
    const { node } = this;
    const { world, id, log } = node;
    if (!world.watchesHealth) return;
    this.#process = process;
    if (!isReopening) this.#monitor = new DiskMonitor(this.#monitoredDisk(), { elapsed: () => world.scheduler.now }, log);
    const hostOf = (peer) => world.nodes.find((other) => other.id === peer.id);
    const ping = (peer) => world.network.call(process, hostOf(peer), async () => undefined);
    this.#reach = new Reach({ id, map: () => node.disk.map, ping });
    for (const { job } of [this.#monitor, this.#reach]) new JobRunner(job, process, log);
  }

  evidence() {
    return { disk: this.#monitor?.report(), reach: this.#reach?.report() };
  }

  sample(reply) {
    this.#monitor?.sample(reply);
    return reply;
  }

  noteFailedCommit() {
    this.#monitor.noteFailure(WRITE_ERROR);
  }

  #monitoredDisk() {
    const access = async (fails) => {
      await this.#process.sleep(this.diskMs());
      if (fails()) throw WRITE_ERROR;
      return true;
    };
    return {
      inspect: async () => undefined,
      probe: () => access(() => false).then(() => access(() => this.failingWrites === "all")),
      commit: () => access(() => this.failingWrites),
      stalledMs: () => 0,
      unreadablePages: () => 0,
      isCompared: () => this.node.disk.map?.nodes.some(({ condition }) => condition === "slow") ?? false,
    };
  }
}

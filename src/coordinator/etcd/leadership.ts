import { setTimeout as delay } from "node:timers/promises";
import { systemClock } from "../../base/clock.js";
import { messageOf } from "../../base/errors.js";
import { JobRunner } from "../../base/job.js";
import type { ClusterMap } from "../../map/types.js";
import type { Coordinator } from "../coordinator.js";
import type { Leadership, LeadershipOptions } from "../leadership.js";
import { publishCoordinators, startTerm, type Term } from "../term.js";
import { EtcdClient, type EtcdOptions } from "./client.js";
import { Election } from "./election.js";
import { EtcdMapStore } from "./map-store.js";

const LOOK_EVERY_MS = 500;
const RESIGN_WAIT_MS = 2000;

/** One of several coordinators: it stands by, and is active for as long as it is first in line. */
export class EtcdLeadership implements Leadership {
  lastMap: ClusterMap | undefined;
  private readonly election: Election;
  private readonly reader: EtcdMapStore;
  private held: { term: Term; key: string; revision: string } | undefined;
  private runners: JobRunner[] = [];

  private constructor(
    private readonly etcd: EtcdClient,
    private readonly options: LeadershipOptions,
  ) {
    this.election = new Election(etcd, options.address);
    this.reader = new EtcdMapStore(etcd);
  }

  /** Resolves once it is active or stands by. */
  static async take(etcd: EtcdOptions, options: LeadershipOptions): Promise<EtcdLeadership> {
    const leadership = new EtcdLeadership(new EtcdClient(etcd), options);
    await leadership.start().catch(async (error: unknown) => {
      await leadership.stop();
      throw error;
    });
    return leadership;
  }

  active(): Coordinator | undefined {
    const { held } = this;
    const { mandate } = this.election;
    return held && held.key === mandate?.key && held.revision === mandate.create_revision ? held.term.coordinator : undefined;
  }

  activeAddress(): string | undefined {
    return this.election.isInLine ? this.election.line[0] : undefined;
  }

  isHealthy(): boolean {
    return this.election.isInLine;
  }

  async stop(): Promise<void> {
    const stopped = Promise.all(this.runners.map((runner) => runner.stop())).then(() => this.endTerm());
    await Promise.race([stopped.then(() => this.election.resign()), delay(RESIGN_WAIT_MS, undefined, { ref: false })]);
    this.etcd.close();
    await stopped;
  }

  private async start(): Promise<void> {
    await this.election.renew();
    // The first look came before our own key.
    await this.election.renew();
    // Starting a term can outlast a lease, so the two are separate jobs.
    this.runners.push(this.repeat("lease", () => this.election.renew()));
    await this.follow();
    if (!this.held) {
      const { log, restore } = this.options;
      log.info({ active: this.activeAddress() }, "this coordinator stands by");
      if (restore) log.warn({}, "--restore-from takes effect when this coordinator is active; stop the others");
    }
    this.runners.push(this.repeat("leadership", () => this.follow()));
  }

  /** Logs a trouble when it starts, not at each try. */
  private repeat(name: string, task: () => Promise<void>): JobRunner {
    const { log } = this.options;
    let trouble = "";
    const step = async (stop: AbortSignal): Promise<"idle"> => {
      const cause = await task().then(() => "", messageOf);
      if (cause && cause !== trouble && !stop.aborted) log.warn({ job: name, cause }, "a step failed and will be tried again");
      trouble = cause;
      return "idle";
    };
    return new JobRunner({ name, idleMs: LOOK_EVERY_MS, step }, systemClock, log);
  }

  private async follow(): Promise<void> {
    if (!this.active()) await this.endTerm();
    if (!this.held) await this.startTermIfFirst();
    if (this.held) await publishCoordinators(this.held.term.coordinator.maps, this.election.line);
    this.lastMap = this.held?.term.coordinator.maps.stored ?? (await this.reader.load());
  }

  private async startTermIfFirst(): Promise<void> {
    const { mandate } = this.election;
    if (!mandate) return;
    try {
      const term = await startTerm(new EtcdMapStore(this.etcd, [mandate]), this.election.line, this.options);
      this.held = { term, key: mandate.key, revision: mandate.create_revision };
      this.options.log.info({}, "this coordinator is active");
    } catch (error) {
      // Another may do better, such as one that was told to restore the map.
      await this.election.resign();
      throw error;
    }
  }

  private async endTerm(): Promise<void> {
    const { held } = this;
    if (!held) return;
    this.held = undefined;
    this.options.log.info({}, "this coordinator is no longer active");
    await held.term.stop();
  }
}

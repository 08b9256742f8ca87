import { Turns } from "../base/concurrency.js";
import { StrewnError } from "../base/errors.js";
import type { Log } from "../base/job.js";
import type { Restore } from "../coordinator/restore.js";
import type { CoordinatorServerOptions } from "../coordinator/server.js";
import type { Role } from "./calls.js";
import type { ClusterView } from "./cluster-view.js";
import type { HostFolder } from "./host-folder.js";
import type { Supervised } from "./supervised.js";

export interface RoleOptions {
  folder: HostFolder;
  cluster: ClusterView;
  server: Pick<CoordinatorServerOptions, "listen" | "httpListen" | "etcd" | "outAfterMs"> & { advertise: string };
  supervise(name: string, role: () => Role): Supervised;
  log: Log;
}

/** Whether a host runs a coordinator: the first does, until another takes over. With etcd, all do. */
export class CoordinatorRole {
  /** Undefined while it runs none. */
  process: Supervised | undefined;
  private readonly turns = new Turns();

  constructor(private readonly options: RoleOptions) {}

  /** Empty while it runs none. */
  get address(): string {
    return this.process ? this.options.server.advertise : "";
  }

  start(): void {
    if (this.options.folder.state.isCoordinator || this.options.server.etcd) this.process = this.supervise();
  }

  /** `from` are this host's nodes, and `without` the names of nodes that need not answer. */
  takeOver(from: string[], without: string[]): Promise<void> {
    return this.change(async () => {
      const { folder } = this.options;
      await this.process?.stop();
      const wasCoordinator = folder.state.isCoordinator;
      // First, since the nodes may follow the new coordinator as soon as it runs.
      await folder.update(() => ({ isCoordinator: true }));
      this.process = this.supervise({ from, without, withoutMinority: true });
      await this.process.started.catch(async (error: unknown) => {
        if (!wasCoordinator) await this.end();
        throw error;
      });
    });
  }

  resign(): Promise<void> {
    return this.change(() => this.end());
  }

  resignIfSuperseded(): Promise<void> {
    const { folder, cluster, server, log } = this.options;
    return this.turns.run("", async () => {
      const [listed] = cluster.map?.coordinators ?? [];
      if (!folder.state.isCoordinator || server.etcd || !listed || listed === server.advertise) return;
      if (!(await cluster.isInCharge(listed)) || (await cluster.isInCharge(server.advertise))) return;
      log.warn({ coordinator: listed }, "another host has taken over the coordinator, so this one runs none");
      await this.end();
    });
  }

  private change(task: () => Promise<void>): Promise<void> {
    if (!this.options.server.etcd) return this.turns.run("", task);
    return Promise.reject(
      new StrewnError("REFUSED", "with --etcd every host has a coordinator, and they take over by themselves"),
    );
  }

  private async end(): Promise<void> {
    await this.options.folder.update(() => ({ isCoordinator: false }));
    await this.process?.stop();
    this.process = undefined;
  }

  /** `restore` is for its first start only. */
  private supervise(restore?: Restore): Supervised {
    const { folder, server, supervise } = this.options;
    return supervise("coordinator", () => {
      // A second cluster must never be founded in the place of a map that is lost.
      const origin = { foundedByServe: true, requireExisting: folder.state.clusterId !== "", restore };
      restore = undefined;
      return { kind: "coordinator", options: { ...server, ...origin, dir: server.etcd ? undefined : folder.coordinatorDir } };
    });
  }
}

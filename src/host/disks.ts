// Decides which node runs on each of a host's disks, and keeps it running.

import { systemClock } from "../base/clock.js";
import { Turns } from "../base/concurrency.js";
import { hasCode, messageOf, StrewnError } from "../base/errors.js";
import { JobRunner, type Log } from "../base/job.js";
import { quote } from "../base/text.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";
import type { DiskOwner, NodeState } from "./calls.js";
import type { HostFolder, KnownDisk } from "./host-folder.js";
import { newNodeName } from "./placement.js";
import type { Supervised } from "./supervised.js";

const LOOK_EVERY_MS = 2000;

export interface DiskOptions {
  folder: HostFolder;
  zone: string;
  capacityBytes?: number;
  /** How many the host has. */
  disks: number;
  map(): ClusterMap | undefined;
  coordinators(): string[];
  /** Those that this host's new nodes have taken, which no map may list yet. */
  newNames: Map<string, string>;
  log: Log;
}

export class Disk {
  /** Undefined while no node runs on it. */
  node: NodeState | undefined;
  /** Why not. */
  trouble = "";
  private readonly turns = new Turns();
  private runner: JobRunner | undefined;

  constructor(
    readonly path: string,
    private readonly process: Supervised,
    private readonly options: DiskOptions,
  ) {}

  get known(): KnownDisk | undefined {
    return this.options.folder.state.disks.find(({ path }) => path === this.path);
  }

  /** Settles with the first try. More follow until `stop`, so a disk that is mounted later is taken in. */
  async start(mayReplace: boolean): Promise<void> {
    const first = this.look(mayReplace);
    const step = (): Promise<"idle"> =>
      this.look(false).then(
        () => "idle" as const,
        () => "idle",
      );
    this.runner = new JobRunner({ name: "disks", idleMs: LOOK_EVERY_MS, step }, systemClock, this.options.log);
    await first;
  }

  /** Starts a new node in the place of the known one. */
  async replace(): Promise<void> {
    const owner = await this.process.ipc.call("ownerOf", this.path);
    if (owner)
      throw new StrewnError(
        "REFUSED",
        `${this.path} holds the data of node ${quote(owner.name)}; mount the new, empty disk there first`,
      );
    await this.look(true);
  }

  /** It does not wait, since the disk may hang. */
  stop(): void {
    void this.runner?.stop();
  }

  private look(mayReplace: boolean): Promise<void> {
    return this.turns.run("", async () => {
      try {
        await this.keepRunning(mayReplace);
        this.trouble = "";
      } catch (error) {
        const cause = messageOf(error);
        const fields = { disk: this.path, node: this.known?.name, cause };
        if (cause !== this.trouble)
          this.options.log[hasCode(error, "UNAVAILABLE") ? "warn" : "error"](fields, "a disk is left out");
        this.trouble = cause;
        throw error;
      }
    });
  }

  private async keepRunning(mayReplace: boolean): Promise<void> {
    this.node = await Promise.resolve()
      .then(() => this.process.ipc.call("nodeState", this.path))
      .catch(() => undefined);
    if (!this.node || this.node.hasLostFolder || mayReplace) {
      const owner = await this.process.ipc.call("ownerOf", this.path);
      this.node = await this.startNode(owner, mayReplace);
    }
    await this.remember(this.node);
  }

  private async startNode(owner: DiskOwner | undefined, mayReplace: boolean): Promise<NodeState> {
    const { folder, zone, capacityBytes, disks, coordinators } = this.options;
    const { known, path: dir } = this;
    if (known && !owner && !mayReplace) throw notMounted(known);
    // The disk is known from now on, even if its node fails to start.
    if (owner && owner.clusterId === folder.state.clusterId) await this.remember(owner);
    const replaced = owner ? undefined : this.nodeToReplace();
    const name = (owner ?? replaced)?.name ?? this.newName();
    const host = { name: folder.state.name, nodes: disks };
    // It may be unmounted between our look and the node's.
    const origin = { requireExisting: owner !== undefined, replace: replaced !== undefined };
    return this.process.ipc.call("startNode", { dir, name, zone, host, capacityBytes, coordinators: coordinators(), ...origin });
  }

  /** The coordinator goes by name, so that must still be this node's, on this host. */
  private nodeToReplace(): KnownDisk | undefined {
    const { known, options } = this;
    return known && isStillItsOwn(known, this.nodes(), options.folder.state.name) ? known : undefined;
  }

  /** Only the host that founds a cluster can name a node without having seen the others. */
  private nodes(): NodeEntry[] {
    const map = this.options.map();
    if (!map && this.options.folder.state.clusterId)
      throw new StrewnError("UNAVAILABLE", "a new disk waits for the cluster to answer");
    return map?.nodes ?? [];
  }

  private newName(): string {
    const { folder, newNames } = this.options;
    newNames.delete(this.path);
    const taken = [...this.nodes(), ...folder.state.disks].map(({ name }) => name);
    const name = newNodeName(folder.state.name, this.path, [...taken, ...newNames.values()]);
    newNames.set(this.path, name);
    return name;
  }

  private async remember({ id, name, clusterId }: DiskOwner): Promise<void> {
    if (clusterId) await this.options.folder.update(({ disks }) => ({ disks: withDisk(disks, { path: this.path, id, name }) }));
  }
}

/**
 * When a node turns up at another disk's path, the two swap paths. Otherwise its old path would still bear its name, and
 * replacing the disk there would give up a node that is well.
 */
export function withDisk(disks: KnownDisk[], found: KnownDisk): KnownDisk[] {
  const [displaced, moved] = [disks.find(({ path }) => path === found.path), disks.find(({ id }) => id === found.id)];
  if (displaced && displaced === moved) return disks;
  const others = disks.filter((disk) => disk !== displaced && disk !== moved);
  return [...others, found, ...(displaced && moved ? [{ ...displaced, path: moved.path }] : [])];
}

export function isStillItsOwn({ id, name }: KnownDisk, nodes: NodeEntry[], host: string): boolean {
  return nodes.some((node) => node.id === id && node.name === name && (node.host || host) === host);
}

function notMounted({ path, name }: KnownDisk): StrewnError {
  const cure = `mount it. If it is a new disk in the place of the old one, run "strewn replace ${name}", or start with --replace`;
  return new StrewnError(
    "NOT_FOUND",
    `${path} was node ${quote(name)} and is now empty, so its disk is probably not mounted; ${cure}`,
  );
}

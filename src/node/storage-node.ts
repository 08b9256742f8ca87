import { sleep, systemClock } from "../base/clock.js";
import { messageOf, StrewnError } from "../base/errors.js";
import { JobRunner, type Log } from "../base/job.js";
import type { ClusterMap } from "../map/types.js";
import { zeroCounters } from "../protocol/holder.js";
import type { Reply, Request } from "../protocol/messages.js";
import { MapTracker } from "../rpc/map-tracker.js";
import type { Security } from "../rpc/security.js";
import type { Heartbeat } from "../rpc/services.js";
import type { DiskStore } from "../storage/disk-store.js";
import { Folder } from "../storage/folder.js";
import { markDamaged, openStore } from "../storage/recovery.js";
import { DamageError } from "../storage/seal.js";
import { Engine } from "./engine.js";
import { Exchanges } from "./exchange.js";
import { Heartbeats } from "./heartbeats.js";

/** A disk that takes longer than this over one write is not waited for. */
const DISK_STALL_MS = 5000;
const REOPEN_RETRY_MS = 1000;

export interface NodeOptions {
  dir: string;
  coordinators: string[];
  /** For a new folder. Later the folder's own name holds. */
  name?: string;
  zone?: string;
  /** Default: the size of the file system. */
  capacityBytes?: number;
  security: Security;
  log: Log;
}

/** A node's life: it opens its folder, registers, serves, and reopens its store after a disk fault. */
export class StorageNode {
  readonly counters = zeroCounters();
  readonly exchanges = new Exchanges({
    counters: this.counters,
    handle: (request) => this.handle(request),
    mapEpoch: () => this.maps?.current().epoch ?? 0,
    noteEpoch: (epoch) => this.maps?.noteEpoch(epoch, ""),
  });
  folder: Folder | undefined;
  maps: MapTracker | undefined;
  store: DiskStore | undefined;
  private engine: Engine | undefined;
  private heartbeats: Heartbeats | undefined;
  private beating: JobRunner | undefined;
  private reopening: Promise<void> | undefined;
  private readonly stopping = new AbortController();

  constructor(private readonly options: NodeOptions) {}

  async start(address: string): Promise<void> {
    const { dir, coordinators, security, log } = this.options;
    const folder = (this.folder = await Folder.open(dir, "node"));
    const { capacityBytes } = (this.store = await this.openStore(folder)).room;
    const stored = await folder.readMap();
    const beat = (): Heartbeat => {
      const { clusterId, id, name, damageId } = folder.identity;
      const knownEpoch = (this.maps?.current() ?? stored)?.epoch ?? 0;
      return {
        clusterId,
        id,
        name: name || (this.options.name ?? ""),
        address,
        zone: this.options.zone ?? "",
        capacityBytes,
        damageId,
        knownEpoch,
      };
    };
    this.heartbeats = new Heartbeats(coordinators, security, log, beat);
    const newer = await this.heartbeats.register(stored !== undefined);
    const map = (newer ?? stored) as ClusterMap;
    if (folder.identity.clusterId === "") {
      await folder.update({ clusterId: map.clusterId, name: map.nodes.find(({ id }) => id === folder.identity.id)?.name });
    }
    if (newer) await folder.writeMap(newer);
    const persist = (next: ClusterMap): Promise<void> => folder.writeMap(next);
    const maps = (this.maps = new MapTracker({
      map,
      seeds: coordinators,
      security,
      persist,
      onChange: () => this.engine?.upkeep.onNewMap(),
    }));
    this.startEngine(folder, this.store, maps);
    this.beating = new JobRunner(
      this.heartbeats.job(
        () => this.canServe(),
        (next) => maps.adopt(next),
      ),
      systemClock,
      log,
    );
  }

  async stop(): Promise<void> {
    this.stopping.abort("stopped");
    this.heartbeats?.close();
    await Promise.all([this.beating?.stop(), this.reopening]);
    await this.closeStore(new StrewnError("UNAVAILABLE", "it is shutting down"));
    await this.maps?.close();
    await this.folder?.close();
  }

  canServe(): boolean {
    return this.engine !== undefined && !this.isDiskStalled();
  }

  isDiskStalled(): boolean {
    return (this.store?.stalledMs() ?? 0) > DISK_STALL_MS;
  }

  private handle(request: Request): Promise<Reply> {
    return this.engine?.handle(request) ?? Promise.reject(new StrewnError("UNAVAILABLE", "it is opening its disk"));
  }

  private openStore(folder: Folder): Promise<DiskStore> {
    const onFailure = (error: unknown): void =>
      void (this.reopening ??= this.reopen(folder, error).finally(() => (this.reopening = undefined)));
    return openStore(folder, { capacityBytes: this.options.capacityBytes, onFailure }, this.options.log);
  }

  private startEngine(folder: Folder, store: DiskStore, maps: MapTracker): void {
    const { security, log } = this.options;
    this.engine = new Engine({ identity: folder.identity, store, maps, counters: this.counters, security, log });
  }

  private async closeStore(reason: StrewnError): Promise<void> {
    const { engine, store } = this;
    this.engine = this.store = undefined;
    this.exchanges.endAll(reason);
    await engine?.stop();
    await store?.close();
  }

  private async reopen(folder: Folder, cause: unknown): Promise<void> {
    const { log } = this.options;
    log.error({ cause: messageOf(cause) }, "the store has failed, and is being opened again");
    // The failing call may be the engine's own, so let it end first.
    await Promise.resolve();
    await this.closeStore(new StrewnError("UNAVAILABLE", "its disk has failed")).catch(() => undefined);
    for (let damage = cause instanceof DamageError ? cause : undefined; !this.stopping.signal.aborted;) {
      try {
        if (damage) await markDamaged(folder, damage, log);
        damage = undefined;
        this.store = await this.openStore(folder);
        if (this.maps) this.startEngine(folder, this.store, this.maps);
        return;
      } catch (error) {
        log.error({ cause: messageOf(error) }, "the store cannot be opened");
        await sleep(systemClock, REOPEN_RETRY_MS, this.stopping.signal);
      }
    }
  }
}

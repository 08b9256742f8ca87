import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { Turns } from "../base/concurrency.js";
import { supersedes } from "../map/lineage.js";
import { isMajority, membersOf } from "../map/majority.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";
import type { MapSource } from "../protocol/proposer/proposer.js";
import { Endpoint } from "./channel.js";
import type { EpochWatcher } from "./pages/node-links.js";
import type { Security } from "./security.js";
import { DISCOVERY, type Description } from "./services.js";

const ASK_TIMEOUT_MS = 2000;
/** After this, a coordinator that is silent no longer holds up a refresh that some node has answered. */
const PATIENCE_MS = 250;
const BETWEEN_REFRESHES_MS = 25;
const NODES_ASKED = 2;

export interface TrackerOptions {
  map: ClusterMap;
  /** Where this process was told to look. */
  seeds: string[];
  security: Security;
  /** Runs before a newer map takes effect; if it fails, the map does not. */
  persist?(map: ClusterMap): Promise<void>;
  onChange?(): void;
}

/** The newest map that this process has met. It asks coordinators and nodes alike, so it needs no coordinator. */
export class MapTracker implements MapSource, EpochWatcher {
  private map: ClusterMap;
  private readonly endpoints = new Map<string, Endpoint>();
  private readonly adoptions = new Turns();
  private running: Promise<void> | undefined;
  private next: Promise<void> | undefined;
  private hint: { epoch: number; address: string } | undefined;
  private nodesAsked = Math.floor(Math.random() * 1000);
  /** A coordinator answered the last look. */
  private isVouchedFor = false;
  private isClosed = false;

  constructor(private readonly options: TrackerOptions) {
    this.map = options.map;
  }

  current(): ClusterMap {
    return this.map;
  }

  /** Calls share a look that starts after they were made, so each sees what was there before it. */
  refresh(): Promise<void> {
    if (this.next) return this.next;
    if (this.running) {
      const again = async (): Promise<void> => {
        await delay(BETWEEN_REFRESHES_MS);
        this.next = undefined;
        await this.refresh();
      };
      return (this.next = this.running.then(again));
    }
    return (this.running = this.look().finally(() => (this.running = undefined)));
  }

  /** An admin call returns once a majority of the nodes use its map, so any majority has it. */
  async catchUp(): Promise<void> {
    await this.refresh();
    if (!this.isVouchedFor && !this.isClosed) await this.askMajority();
  }

  /** The address is empty when a client has brought the news. */
  noteEpoch(epoch: number, address: string): void {
    if (epoch <= this.map.epoch) return;
    if (address) this.hint = { epoch, address };
    if (!this.running) void this.refresh();
  }

  adopt(map: ClusterMap): Promise<void> {
    return this.adoptions.run("", async () => {
      if (!supersedes(map, this.map) || this.isClosed) return;
      await this.options.persist?.(map);
      // Groups are worked out once for each pool object, so an unchanged pool keeps its old one.
      const pools = map.pools.map(
        (pool) => this.map.pools.find((old) => old.id === pool.id && isDeepStrictEqual(old, pool)) ?? pool,
      );
      this.map = { ...map, pools };
      this.options.onChange?.();
    });
  }

  /** Where a coordinator may be, likeliest first. */
  coordinators(): Endpoint[] {
    const { nodes, coordinators } = this.map;
    const seeds = this.options.seeds.filter((seed) => !nodes.some(({ address }) => address === seed));
    return [...new Set([...seeds, ...coordinators])].map((address) => this.endpoint(address));
  }

  /** A seed may be a node under another name, and an address may have passed to another cluster. */
  checkCoordinator({ address }: Endpoint, { role, clusterId }: Description): void {
    if (role !== "coordinator" || clusterId !== this.map.clusterId)
      throw new Error(`${address} is not this cluster's coordinator`);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const endpoint of this.endpoints.values()) endpoint.close();
    await this.adoptions.run("", () => Promise.resolve());
  }

  private endpoint(address: string): Endpoint {
    const endpoint = this.endpoints.get(address) ?? new Endpoint(address, this.options.security);
    this.endpoints.set(address, endpoint);
    return endpoint;
  }

  private async ask(endpoint: Endpoint, node?: string): Promise<Description> {
    const request = { knownEpoch: this.map.epoch };
    const description = await endpoint.call<Description>(DISCOVERY, "Describe", request, { timeoutMs: ASK_TIMEOUT_MS, node });
    if (description.map) await this.adopt(description.map);
    return description;
  }

  /** Resolves to whether a coordinator has vouched for our map. */
  private askCoordinators(): Promise<boolean> {
    const askOne = async (endpoint: Endpoint): Promise<boolean> => {
      const description = await this.ask(endpoint);
      this.checkCoordinator(endpoint, description);
      return !description.inDoubt || Promise.reject(new Error("it is in doubt"));
    };
    return Promise.any(this.coordinators().map(askOne)).catch(() => false);
  }

  private async askMajority(): Promise<void> {
    const members = membersOf(this.map);
    const answered = new Set<NodeEntry>();
    await new Promise<void>((resolve) => {
      const askOne = async (node: NodeEntry): Promise<void> => {
        await this.ask(this.endpoint(node.address), node.id);
        answered.add(node);
        if (isMajority(members, (member) => answered.has(member))) resolve();
      };
      void Promise.allSettled(members.map(askOne)).then(() => resolve());
    });
  }

  private async look(): Promise<void> {
    if (this.isClosed) return;
    const fromCoordinator = this.askCoordinators();
    this.isVouchedFor = await Promise.race([fromCoordinator, delay(PATIENCE_MS, false, { ref: false })]);
    const hinted = this.hint && this.hint.epoch > this.map.epoch ? [this.hint.address] : [];
    if ((this.isVouchedFor && hinted.length === 0) || this.isClosed) return;
    const up = this.map.nodes.filter(({ state }) => state === "up");
    const some = up.slice(0, NODES_ASKED).map(() => up[this.nodesAsked++ % up.length].address);
    const asks = [...new Set([...hinted, ...some])].map((address) => this.ask(this.endpoint(address)));
    await Promise.race([
      Promise.allSettled([fromCoordinator, ...asks]),
      Promise.any(asks).then(
        () => delay(PATIENCE_MS),
        () => fromCoordinator,
      ),
    ]);
  }
}

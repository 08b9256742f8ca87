// The supervisor of `strewn serve`. It starts a host's processes, keeps them running, and serves no data itself.

import { setTimeout as delay } from "node:timers/promises";
import { systemClock } from "../base/clock.js";
import { Turns } from "../base/concurrency.js";
import { hasCode, invalid, StrewnError } from "../base/errors.js";
import type { HostInfo } from "../base/generated/internal.js";
import { JobRunner, type Log } from "../base/job.js";
import { quote } from "../base/text.js";
import { range } from "../coding/lists.js";
import type { EtcdOptions } from "../coordinator/etcd/client.js";
import { servePages } from "../monitoring/monitor.js";
import { parseAddress } from "../rpc/address.js";
import type { Security } from "../rpc/security.js";
import type { RunningServer } from "../rpc/server.js";
import { formatTicket } from "../rpc/tickets/ticket.js";
import { changeSecrets, securityOf } from "./access.js";
import type { Access, Role, SupervisorCalls } from "./calls.js";
import { ClusterView } from "./cluster-view.js";
import { CoordinatorRole } from "./coordinator-role.js";
import { Disk } from "./disks.js";
import { addressesIn, enrol } from "./enrolment.js";
import { HostFolder, type HostState } from "./host-folder.js";
import { hostPage } from "./pages.js";
import { checkedDisks, nodePortStep, peersIn, PORT_STEPS, portsOf, processCount, type Ports } from "./placement.js";
import { accepting, following, keepingOnly, using } from "./secrets.js";
import { Supervised } from "./supervised.js";

const FOLLOW_EVERY_MS = 1000;
/** A disk that hangs must not keep the host from serving. */
const DISK_START_MS_MAX = 25_000;
const INNER_HTTP = "127.0.0.1:0";

export interface HostOptions {
  dir: string;
  disks: string[];
  listen: string;
  advertise?: string;
  zone?: string;
  /** A ticket, or the addresses of a cluster that has a token of its own. */
  join?: string;
  /** The file that `join` is from. */
  joinFile?: string;
  processes?: number;
  /** Of each disk. */
  capacityBytes?: number;
  /** The disks that are gone, if they are empty at this start; `true` is any. */
  replace?: string[] | true;
  outAfterMs?: number;
  etcd?: EtcdOptions;
  s3?: { code?: string; domain?: string };
  security: Security;
  logLevel: string;
  log: Log;
}

export interface RunningHost extends RunningServer {
  name: string;
  http: string;
  s3: string;
}

/** Resolves once the host serves, and has written cluster.json. */
export async function startHost(options: HostOptions): Promise<RunningHost> {
  const disks = checkedDisks(options.disks, options.dir);
  const replace = options.replace === true ? disks : checkedDisks(options.replace ?? [], options.dir);
  const stray = replace.find((path) => !disks.includes(path));
  if (stray) throw invalid(`--replace names ${quote(stray)}, which is no --disk`);
  const processes = processCount(disks.length, options.processes);
  const ports = portsOf(options.listen, options.advertise, processes);
  const folder = await HostFolder.open(options.dir, options.joinFile);
  const map = await enrol(folder, { ...options, disks, ports });
  const security = await securityOf({ secrets: folder.state.secrets, hosts: [ports.host], security: options.security });
  const host = new Host({ ...options, disks, processes }, folder, ports, security, new ClusterView(security, map));
  await host.start(replace).catch(async (error: unknown) => {
    await host.stop();
    throw error;
  });
  const [address, http, s3] = [0, PORT_STEPS.http, PORT_STEPS.s3].map(ports.advertise);
  return { address, name: folder.state.name, http, s3, stop: () => host.stop() };
}

class Host implements SupervisorCalls {
  private readonly nodeProcesses: Supervised[] = [];
  private readonly disks: Disk[] = [];
  private readonly coordinator: CoordinatorRole;
  private gateway: Supervised | undefined;
  private pages: RunningServer | undefined;
  private following: JobRunner | undefined;
  private peersAsked = 0;
  private readonly secretChanges = new Turns();

  constructor(
    private readonly options: HostOptions & { processes: number },
    private readonly folder: HostFolder,
    private readonly ports: Ports,
    private readonly security: Security,
    private readonly cluster: ClusterView,
  ) {
    const { etcd, outAfterMs, log } = options;
    const server = { ...this.portOptions(PORT_STEPS.coordinator), etcd, outAfterMs };
    this.coordinator = new CoordinatorRole({
      folder,
      cluster,
      server,
      supervise: (name, role) => this.supervise(name, role),
      log,
    });
  }

  private get state(): HostState {
    return this.folder.state;
  }

  /** A host's first start fails on any trouble. Later ones serve with whatever works, and keep trying the rest. */
  async start(replace: string[]): Promise<void> {
    const { options, state, ports, security } = this;
    const isFirst = state.disks.length === 0;
    for (const { path, name } of state.disks.filter((known) => !options.disks.includes(known.path)))
      options.log.warn({ disk: path, node: name }, "a disk that this host has had is not among its --disk");
    const bear = (error: unknown): Promise<undefined> => (isFirst ? Promise.reject(error) : Promise.resolve(undefined));
    await this.askPeer();
    const view = { security, disks: this.disks, processes: () => this.processes(), coordinator: () => this.coordinator.process };
    this.pages = await servePages(ports.listen(PORT_STEPS.http), security, (path) =>
      hostPage({ ...view, dashboard: () => this.dashboard() }, path),
    ).catch((err: unknown) => bear(err).then(() => void options.log.error({ err }, "the HTTP port is not served")));
    this.coordinator.start();
    this.superviseNodes();
    // An earlier process may still have its port, for as long as one of its disks hangs.
    await Promise.all(this.nodeProcesses.map(({ started }) => started.catch(bear)));
    if (isFirst) await this.coordinator.process?.started;
    // A new node's name depends on the others'.
    if (!isFirst && (replace.length > 0 || this.disks.some(({ known }) => !known))) {
      await this.coordinator.process?.started.catch(bear);
      await this.cluster.refresh([...this.peers(), ...this.coordinatorAddresses()], state.clusterId);
    }
    const disksStarted = Promise.all(this.disks.map((disk) => disk.start(replace.includes(disk.path)).catch(bear)));
    this.gateway = this.supervise("gateway", () => this.gatewayRole());
    // Without a node of its own it needs another host, which may come later.
    const gatewayStarted = this.gateway.started.catch((error: unknown) => hasCode(error, "UNAVAILABLE") || bear(error));
    await Promise.all([Promise.race([disksStarted, delay(DISK_START_MS_MAX, undefined, { ref: false })]), gatewayStarted]);
    await this.noteMap([ports.advertise(0)]);
    this.following = new JobRunner(
      { name: "host", idleMs: FOLLOW_EVERY_MS, logOnce: true, step: () => this.follow() },
      systemClock,
      options.log,
    );
  }

  async stop(): Promise<void> {
    void this.following?.stop();
    for (const disk of this.disks) disk.stop();
    await Promise.all([this.pages, ...this.processes()].map(async (part) => part?.stop()));
    this.cluster.close();
    await this.folder.close();
  }

  Inspect(): HostInfo {
    const { id, name, secrets, hasSwitched } = this.state;
    return { id, name, secrets, hasSwitched, coordinator: this.coordinator.address };
  }

  AcceptSecret({ secret }: { secret: string }): Promise<HostInfo> {
    return this.changeSecrets((state) => accepting(state, secret));
  }

  UseSecret({ secret }: { secret: string }): Promise<HostInfo> {
    return this.changeSecrets((state) => using(state, secret));
  }

  RetireSecret({ secret }: { secret: string }): Promise<HostInfo> {
    return this.changeSecrets((state) => keepingOnly(state, secret));
  }

  async TakeOver({ without }: { without: string[] }): Promise<HostInfo> {
    await this.coordinator.takeOver(this.nodeAddresses(), without);
    return this.Inspect();
  }

  async Resign(): Promise<HostInfo> {
    await this.coordinator.resign();
    return this.Inspect();
  }

  async ReplaceDisk({ nodeId }: { nodeId: string }): Promise<HostInfo> {
    // A replacement that was cut off has given its name to a node that this host does not know yet.
    const name = this.cluster.map?.nodes.find(({ id }) => id === nodeId)?.name;
    const disk =
      this.disks.find(({ known }) => known?.id === nodeId) ??
      this.disks.find(({ known, node }) => known && known.name === name && !node);
    if (!disk) throw new StrewnError("NOT_FOUND", `host ${quote(this.state.name)} has no --disk that was this node`);
    await disk.replace();
    return this.Inspect();
  }

  noteKeyStored(): Promise<void> {
    return this.folder.update(() => ({ isKeyStored: true }));
  }

  private processes(): Supervised[] {
    return [this.coordinator.process, ...this.nodeProcesses, this.gateway].filter((one) => one !== undefined);
  }

  private supervise(name: string, role: () => Role): Supervised {
    const { security, logLevel, log } = this.options;
    const access = (): Access => ({ secrets: this.state.secrets, hosts: [this.ports.host], security });
    return new Supervised(name, role, { access, calls: this, logLevel, log });
  }

  private portOptions(step: number): { listen: string; advertise: string; httpListen: string } {
    return { listen: this.ports.listen(step), advertise: this.ports.advertise(step), httpListen: INNER_HTTP };
  }

  private superviseNodes(): void {
    const { disks, processes, zone = this.state.name, capacityBytes, log } = this.options;
    const cluster = { map: () => this.cluster.map, coordinators: () => this.coordinatorAddresses() };
    const shared = { ...cluster, folder: this.folder, zone, capacityBytes, disks: disks.length, newNames: new Map(), log };
    for (const index of range(processes)) {
      const paths = disks.filter((_, at) => at % processes === index);
      const role: Role = { kind: "nodes", options: this.portOptions(nodePortStep(index)), disks: paths.length };
      const process = this.supervise(`nodes${index + 1}`, () => role);
      this.nodeProcesses.push(process);
      this.disks.push(...paths.map((path) => new Disk(path, process, shared)));
    }
  }

  private gatewayRole(): Role {
    const { s3Key, isKeyStored, peers } = this.state;
    const coordinators = [...this.nodeAddresses(), ...peers];
    const s3 = { ...this.options.s3, listen: this.ports.listen(PORT_STEPS.s3) };
    const options = { coordinators, listen: this.ports.listen(PORT_STEPS.gateway), httpListen: INNER_HTTP, s3 };
    return { kind: "gateway", options, keyToStore: isKeyStored ? undefined : s3Key };
  }

  private nodeAddresses(): string[] {
    return range(this.options.processes).map((index) => this.ports.advertise(nodePortStep(index)));
  }

  /** After a change of addresses, only those on the command line may be right. */
  private peers(): string[] {
    const { join } = this.options;
    return [...new Set([...(join ? addressesIn(join) : []), ...this.state.peers])];
  }

  private coordinatorAddresses(): string[] {
    return [...new Set([this.coordinator.address, ...this.state.coordinators])].filter(Boolean);
  }

  private dashboard(): string {
    const { host, port } = parseAddress(this.coordinatorAddresses()[0]);
    return `${schemeOf(this.security, "httpTls")}://${host}:${port - PORT_STEPS.coordinator + PORT_STEPS.http}/`;
  }

  /** Keeps up with hosts that come and go, a coordinator that has moved, and a rotation that began without this host. */
  private async follow(): Promise<"idle"> {
    const hasOwnMap = this.disks.some(({ node }) => node?.isServing);
    await this.noteMap(hasOwnMap ? this.nodeAddresses() : [...this.nodeAddresses(), ...this.peers()]);
    const own = this.nodeAddresses();
    const isListed = this.cluster.map?.nodes.some(({ address, state }) => state === "up" && own.includes(address));
    if (!hasOwnMap || !isListed || this.disks.some(({ known }) => !known)) await this.askPeer();
    await this.coordinator.resignIfSuperseded();
    return "idle";
  }

  private async noteMap(sources: string[]): Promise<void> {
    await this.cluster.refresh(sources, this.state.clusterId);
    const { map } = this.cluster;
    if (map) {
      const peers = peersIn(map, this.nodeAddresses());
      await this.folder.update(() => ({ clusterId: map.clusterId, coordinators: map.coordinators, peers }));
    }
    await this.publish();
  }

  private publish(): Promise<void> {
    const { secrets, peers, s3Key } = this.state;
    const addresses = [...new Set([this.ports.advertise(0), ...peers])];
    const ticket = secrets.length > 0 ? formatTicket({ secret: secrets[0], addresses }) : addresses.join();
    const endpoint = `${schemeOf(this.security, "s3Tls")}://${this.ports.advertise(PORT_STEPS.s3)}`;
    return this.folder.publish(
      { ticket, s3: { endpoint, ...s3Key } },
      secrets.length > 0 ? String(this.security.tls?.ca) : undefined,
    );
  }

  /** For a host that is out of touch: another may know of a rotation, or have the coordinator. */
  private async askPeer(): Promise<void> {
    const peers = this.peers();
    const peer = peers.length > 0 ? await this.cluster.inspect(peers[this.peersAsked++ % peers.length]) : undefined;
    if (peer && following(this.state, peer).secrets) await this.changeSecrets((state) => following(state, peer));
    if (peer?.coordinator && this.following)
      await Promise.all(this.nodeAddresses().map((own) => this.cluster.introduce(own, peer.coordinator)));
  }

  /** Resolves once the change is durable, and every process has it. */
  private changeSecrets(change: (state: HostState) => Partial<HostState>): Promise<HostInfo> {
    return this.secretChanges.run("", async () => {
      await this.folder.update(change);
      const { secrets } = this.state;
      await Promise.all([changeSecrets(this.security, secrets), ...this.processes().map((one) => one.setSecrets(secrets))]);
      if (this.following) await this.publish();
      return this.Inspect();
    });
  }
}

function schemeOf(security: Security, port: "httpTls" | "s3Tls"): string {
  const { [port]: tls = security.tls } = security;
  return tls ? "https" : "http";
}

import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { hasCode, invalid } from "../../base/errors.js";
import { DISKS_PER_PROCESS_MAX } from "../../base/runtime.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import type { Serving } from "../server.js";
import { LocalHost, type LocalNode } from "./local-host.js";
import { ServerProcess } from "./server-process.js";

export const LOOPBACK = "127.0.0.1";
/** The whole cluster shares one machine, which may be busy. */
const STEP_MS_MAX = 60_000;

export interface LocalOptions {
  dir: string;
  nodes: number;
  /** How many processes share the nodes. Default: one for each. */
  hosts?: number;
  outAfterMs: number;
  /** Of the pool `default`, if that is new. Default: 4+2, or what fits. */
  code?: string;
  token?: string;
}

/** A cluster on loopback, with one process for each server. They all start to load at once, when it is made. */
export class LocalCluster {
  readonly servers: (ServerProcess | LocalHost)[] = [];
  readonly coordinator: ServerProcess;
  readonly nodes: ServerProcess[];
  readonly hosts: LocalHost[];

  constructor(private readonly options: LocalOptions) {
    const { dir, token, nodes, hosts = 0 } = options;
    if (hosts > nodes) throw invalid(`${nodes} nodes are too few for ${hosts} hosts; give more --nodes`);
    if (hosts > 0 && nodes > hosts * DISKS_PER_PROCESS_MAX)
      throw invalid(`one process serves at most ${DISKS_PER_PROCESS_MAX} nodes; give more --hosts`);
    mkdirSync(join(options.dir, "logs"), { recursive: true });
    this.coordinator = this.add("coordinator", ["coordinator", "--dir", join(options.dir, "coordinator")]);
    const names = Array.from({ length: options.nodes }, (_, index) => `node${index + 1}`);
    this.nodes = hosts > 0 ? [] : names.map((name) => this.add(name, ["node", "--name", name, "--dir", join(dir, name)]));
    this.hosts = Array.from({ length: hosts }, (_, index) => {
      const dealt = names.filter((_name, at) => at % hosts === index);
      return new LocalHost(`host${index + 1}`, dealt, { dir, token, listen: `${LOOPBACK}:0` });
    });
    this.servers.push(...this.hosts);
  }

  add(name: string, args: string[], env: Record<string, string> = {}): ServerProcess {
    const { dir, token } = this.options;
    const server = new ServerProcess({
      name,
      args,
      logFile: join(dir, "logs", `${name}.log`),
      env: { ...env, STREWN_TOKEN: token },
    });
    this.servers.push(server);
    return server;
  }

  startCoordinator(port: number, args: string[] = []): Promise<Serving> {
    return this.coordinator.serve(["--listen", `${LOOPBACK}:${port}`, "--out-after", `${this.options.outAfterMs}ms`, ...args]);
  }

  /** Resolves once the nodes serve and the pool `default` exists. The caller closes the client. */
  async startNodes(coordinator: string): Promise<{ nodes: LocalNode[]; client: DirectCluster }> {
    const { dir, token, code } = this.options;
    const start = async (node: ServerProcess): Promise<LocalNode> => {
      const { address } = await node.serve(["--listen", `${LOOPBACK}:0`, "--coordinator", coordinator]);
      return { name: node.name, pid: node.pid, address, dir: join(dir, node.name) };
    };
    const starts = Promise.all([...this.nodes.map(start), ...this.hosts.map((host) => host.serve(coordinator))]);
    const [{ connectDirect }, started] = await Promise.all([import("../../client/connect.js"), starts]);
    const nodes = started.flat().sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    const client = await connectDirect(coordinator, { token, timeoutMs: STEP_MS_MAX });
    await client.createPool("default", { code }).catch(async (error: unknown) => {
      if (hasCode(error, "ALREADY_EXISTS")) return;
      await client.close();
      throw error;
    });
    return { nodes, client };
  }

  async stop(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.stop()));
  }

  async kill(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.kill()));
  }
}

import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../base/errors.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import type { Serving } from "../server.js";
import { ServerProcess } from "./server-process.js";

export const LOOPBACK = "127.0.0.1";
/** The whole cluster shares one machine, which may be busy. */
const STEP_MS_MAX = 60_000;

export interface LocalOptions {
  dir: string;
  nodes: number;
  outAfterMs: number;
  /** Of the pool `default`, if that is new. Default: 4+2, or what fits. */
  code?: string;
  token?: string;
}

export interface LocalNode {
  name: string;
  pid: number;
  address: string;
  dir: string;
}

/** A cluster on loopback, with one process for each server. They all start to load at once, when it is made. */
export class LocalCluster {
  readonly servers: ServerProcess[] = [];
  readonly coordinator: ServerProcess;
  readonly nodes: ServerProcess[];

  constructor(private readonly options: LocalOptions) {
    mkdirSync(join(options.dir, "logs"), { recursive: true });
    this.coordinator = this.add("coordinator", ["coordinator", "--dir", join(options.dir, "coordinator")]);
    const names = Array.from({ length: options.nodes }, (_, index) => `node${index + 1}`);
    this.nodes = names.map((name) => this.add(name, ["node", "--name", name, "--dir", join(options.dir, name)]));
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
    const [{ connectDirect }, nodes] = await Promise.all([import("../../client/connect.js"), Promise.all(this.nodes.map(start))]);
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

import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import type { Role } from "../../host/calls.js";
import { WorkerProcess } from "../../host/worker-process.js";

export interface LocalNode {
  name: string;
  pid: number;
  address: string;
  dir: string;
}

/** Several nodes of `strewn dev` in one process, which is their zone. */
export class LocalHost {
  readonly logFile: string;
  readonly ended: Promise<string>;
  private readonly role: Role;
  private readonly worker: WorkerProcess;

  constructor(
    readonly name: string,
    private readonly nodeNames: string[],
    private readonly options: { dir: string; listen: string; token?: string },
  ) {
    this.logFile = join(options.dir, "logs", `${name}.log`);
    this.role = { kind: "nodes", options: { listen: options.listen }, disks: nodeNames.length };
    const log = openSync(this.logFile, "a");
    this.worker = new WorkerProcess(name, this.role, undefined, log);
    closeSync(log);
    this.ended = this.worker.ended;
  }

  async serve(coordinator: string): Promise<LocalNode[]> {
    const { name: zone, role, nodeNames, worker, options } = this;
    const access = { secrets: [], hosts: [], security: { token: options.token } };
    const { address } = await worker.ipc.call("start", {
      name: zone,
      role,
      access,
      logLevel: process.env.STREWN_LOG_LEVEL ?? "info",
    });
    const start = async (name: string): Promise<LocalNode> => {
      const dir = join(options.dir, name);
      await worker.ipc.call("startNode", {
        dir,
        name,
        zone,
        host: { name: zone, nodes: nodeNames.length },
        coordinators: [coordinator],
        replace: true,
      });
      return { name, pid: worker.pid, address, dir };
    };
    return Promise.all(nodeNames.map(start));
  }

  stop(): Promise<void> {
    return this.worker.stop();
  }

  kill(): Promise<void> {
    return this.worker.kill();
  }
}

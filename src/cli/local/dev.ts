import { createServer } from "node:net";
import { StrewnError } from "../../base/errors.js";
import { DEFAULT_COORDINATOR } from "../flags.js";
import { interruption, untilAborted } from "../interrupt.js";
import { note, print, printable } from "../output.js";
import { table } from "../table.js";
import { formatDuration } from "../units.js";
import { DevFolder } from "./dev-folder.js";
import { LocalCluster, LOOPBACK, type LocalNode } from "./local-cluster.js";

const STOP_MS_MAX = 10_000;

export interface DevOptions {
  dir: string;
  nodes?: number;
  port: number;
  outAfterMs: number;
  token?: string;
}

/** The contents of cluster.json, and the dashboard's URL. */
interface Published {
  address: string;
  coordinatorPid: number;
  gateway?: string;
  s3?: { endpoint: string; accessKey: string; secretKey: string };
  dashboard: string;
  nodes: LocalNode[];
}

export async function runDev(options: DevOptions): Promise<void> {
  const signal = interruption(STOP_MS_MAX);
  if (!(await isFree(options.port)))
    throw new StrewnError("REFUSED", `port ${options.port} is in use; stop the process that has it, or give another --port`);
  const folder = await DevFolder.open(options.dir, options.nodes);
  const { nodes } = folder.state;
  if (nodes > (options.nodes ?? nodes)) note(`strewn: ${folder.path} has ${nodes} nodes already, so all of them are started`);
  const cluster = new LocalCluster({ ...options, dir: folder.path, nodes });
  try {
    const published = await untilAborted(signal, start(cluster, folder, options));
    await folder.publish({ ...published, dashboard: undefined });
    print(welcome(published, folder.path, options).join("\n"));
    await untilAborted(signal, watch(cluster, published, signal));
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    await cluster.stop();
    await folder.close();
  }
  // A signal is the usual way to end it.
  process.exit(0);
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = createServer().once("error", (error: NodeJS.ErrnoException) => resolve(error.code !== "EADDRINUSE"));
    probe.listen(port, LOOPBACK, () => probe.close(() => resolve(true)));
  });
}

/** A port that people can guess, if it is free; else any. */
async function addressNear(port: number, step: number): Promise<string> {
  return `${LOOPBACK}:${port > 0 && port + step <= 65535 && (await isFree(port + step)) ? port + step : 0}`;
}

async function start(cluster: LocalCluster, _folder: DevFolder, { port }: DevOptions): Promise<Published> {
  const { address, http } = await cluster.startCoordinator(port, ["--http-listen", await addressNear(port, 3)]);
  const { nodes, client } = await cluster.startNodes(address);
  await client.close();
  return { address, coordinatorPid: cluster.coordinator.pid, dashboard: `http://${http}/`, nodes };
}

function welcome({ address, coordinatorPid, dashboard, nodes }: Published, dir: string, { outAfterMs }: DevOptions): string[] {
  const rows = [
    ["coordinator", address, `pid ${coordinatorPid}`],
    ...nodes.map((node) => [node.name, node.address, `pid ${node.pid}`]),
    ["dashboard", dashboard],
  ];
  return [
    printable(`Strewn is serving at ${address}, with the pool "default". Its data, logs and cluster.json are in ${dir}`),
    "",
    ...table(rows).map((line) => `  ${line}`),
    "",
    "In another terminal:",
    ...(address === DEFAULT_COORDINATOR ? [] : [`  export STREWN_ADDRESS=${address}`]),
    "  echo hello | strewn put default/greeting -",
    "  strewn get default/greeting",
    `  kill -9 ${nodes[0].pid}; strewn status --watch    # ${nodes[0].name} is given up on after ${formatDuration(outAfterMs)}`,
    "",
    "Ctrl-C stops the cluster and keeps the data.",
  ];
}

/** Reports each server that ends, and leaves it dead. Fails once the coordinator and all the nodes have. */
async function watch(cluster: LocalCluster, { address, nodes }: Published, signal: AbortSignal): Promise<never> {
  for (const { name, ended, logFile } of cluster.servers) {
    const node = nodes.find((other) => other.name === name);
    const cure = node
      ? `; to bring it back: strewn node --dir ${JSON.stringify(node.dir)} --listen ${node.address} --coordinator ${address}`
      : "";
    void ended.then(
      (how) => signal.aborted || note(`${name} has ended (${how.startsWith("SIG") ? how : `${how}, see ${logFile}`})${cure}`),
    );
  }
  await Promise.all([cluster.coordinator, ...cluster.nodes].map(({ ended }) => ended));
  throw new Error('the coordinator and every node have ended; run "strewn dev" again to reopen the folder');
}

import { createServer } from "node:net";
import { StrewnError } from "../../base/errors.js";
import { DEFAULT_COORDINATOR } from "../flags.js";
import { untilAborted } from "../../base/abort.js";
import { interruption } from "../interrupt.js";
import { note, print, printable } from "../view/output.js";
import { table } from "../view/table.js";
import { formatDuration } from "../units.js";
import { DevFolder } from "./dev-folder.js";
import { LocalCluster, LOOPBACK } from "./local-cluster.js";
import type { LocalNode } from "./local-host.js";

const STOP_MS_MAX = 10_000;

export interface DevOptions {
  dir: string;
  nodes?: number;
  hosts?: number;
  port: number;
  outAfterMs: number;
  token?: string;
}

/** The contents of cluster.json. */
interface Published {
  address: string;
  coordinatorPid: number;
  gateway: string;
  s3: { endpoint: string; accessKey: string; secretKey: string };
  nodes: LocalNode[];
}

interface Started {
  published: Published;
  dashboard: string;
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
    const started = await untilAborted(start(cluster, folder, options), signal);
    await folder.publish(started.published);
    print(welcome(started, folder.path, options).join("\n"));
    await untilAborted(watch(cluster, started.published, signal), signal);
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

async function start(cluster: LocalCluster, folder: DevFolder, { port }: DevOptions): Promise<Started> {
  const { accessKey, secretKey } = folder.state;
  const gatewayProcess = cluster.add("gateway", ["gateway"], {
    STREWN_S3_ACCESS_KEY: accessKey,
    STREWN_S3_SECRET_KEY: secretKey,
  });
  const [grpcListen, s3Listen, httpListen] = await Promise.all([1, 2, 3].map((step) => addressNear(port, step)));
  const { address, http } = await cluster.startCoordinator(port, ["--http-listen", httpListen]);
  const [gateway, nodes] = await Promise.all([
    gatewayProcess.serve(["--coordinator", address, "--listen", grpcListen, "--s3-listen", s3Listen]),
    cluster.startNodes(address).then(({ nodes, client }) => client.close().then(() => nodes)),
  ]);
  const s3 = { endpoint: `http://${gateway.s3}`, accessKey, secretKey };
  const published = { address, coordinatorPid: cluster.coordinator.pid, gateway: gateway.address, s3, nodes };
  return { published, dashboard: `http://${http}/` };
}

function welcome({ published, dashboard }: Started, dir: string, { outAfterMs }: DevOptions): string[] {
  const { address, coordinatorPid, gateway, s3, nodes } = published;
  const rows = [
    ["coordinator", address, `pid ${coordinatorPid}`],
    ...nodes.map((node) => [node.name, node.address, `pid ${node.pid}`]),
    ["gateway", gateway],
    ["S3", s3.endpoint, "its key is in cluster.json"],
    ["dashboard", dashboard],
  ];
  return [
    `Strewn is serving at ${address}, with the pool "default".`,
    printable(`Its data, logs and cluster.json are in ${dir}`),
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
  await Promise.all([cluster.coordinator, ...cluster.nodes, ...cluster.hosts].map(({ ended }) => ended));
  throw new Error('the coordinator and every node have ended; run "strewn dev" again to reopen the folder');
}

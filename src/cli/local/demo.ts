import { mkdtempSync, rmSync } from "node:fs";
import { statfs } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { ClusterStatus } from "../../base/admin-types.js";
import { StrewnError } from "../../base/errors.js";
import type { Cluster } from "../../model/api.js";
import { cannot } from "../files/trouble.js";
import { untilAborted } from "../../base/abort.js";
import { interruption } from "../interrupt.js";
import { print, printable } from "../view/output.js";
import { rebuildLine, shareLines } from "../view/status-view.js";
import { showing, styled } from "../view/terminal.js";
import { formatDuration, formatSize, plural } from "../units.js";
import { DemoFiles } from "./demo-files.js";
import { LocalCluster } from "./local-cluster.js";
import type { ServerProcess } from "./server-process.js";

const OUT_AFTER_MS = 4000;
const LOOK_EVERY_MS = 200;
const STALL_MS_MAX = 60_000;
const SPARE_DISK_BYTES = 512 << 20;

interface Shape {
  code: string;
  meaning: string;
  width: number;
  /** How many nodes may be dead at once. */
  bears: number;
  /** Bytes on disk for each byte stored. */
  overhead: number;
}

const CODED: Shape = { code: "4+2", meaning: "4 data and 2 check pages for each block", width: 6, bears: 2, overhead: 1.5 };
const REPLICATED: Shape = { code: "x3", meaning: "3 replicas of each block", width: 3, bears: 1, overhead: 3 };

export async function runDemo(nodes: number, folder: string | undefined): Promise<void> {
  const shape = nodes > CODED.width ? CODED : REPLICATED;
  const files = await DemoFiles.of(folder);
  await checkRoom(files.bytes * shape.overhead);
  const signal = interruption();
  const dir = mkdtempSync(join(tmpdir(), "strewn-demo-"));
  const cluster = new LocalCluster({ dir, nodes, outAfterMs: OUT_AFTER_MS, code: shape.code });
  // For the ways out that run no `finally`: a closed pipe, a second Ctrl-C.
  process.once("exit", () => (void cluster.kill(), erase(dir)));
  try {
    await untilAborted(new Story(cluster, files, shape, folder).tell(), signal);
  } finally {
    await cluster.kill();
    erase(dir);
    // Calls to the dead cluster would take until their deadlines.
    if (signal.aborted) process.exit();
  }
  print('Cleaned up. "strewn dev" runs a cluster that stays.');
}

async function checkRoom(pageBytes: number): Promise<void> {
  const { bavail, bsize } = await statfs(tmpdir()).catch(cannot("use the temporary folder", tmpdir()));
  // The dead nodes' folders stay while their pages are rebuilt.
  const needed = pageBytes * 1.3 + SPARE_DISK_BYTES;
  if (bavail * bsize >= needed) return;
  const lack = `the demo needs ${formatSize(needed)} in ${tmpdir()}, which has ${formatSize(bavail * bsize)}`;
  throw new StrewnError("NO_SPACE", `${lack}; give it a smaller folder, or set TMPDIR to a larger disk`);
}

/** A process that has just been killed may still add a file. */
function erase(dir: string, triesLeft = 5): void {
  try {
    rmSync(dir, { recursive: true, force: true });
  } catch (error) {
    if (triesLeft === 0) throw error;
    erase(dir, triesLeft - 1);
  }
}

class Story {
  private steps = 0;
  private readonly dead: ServerProcess[] = [];

  constructor(
    private readonly cluster: LocalCluster,
    private readonly files: DemoFiles,
    private readonly shape: Shape,
    private readonly folder: string | undefined,
  ) {}

  async tell(): Promise<void> {
    const { cluster, files, shape } = this;
    const { length } = cluster.nodes;
    this.step(`Start a coordinator and ${length} nodes, each a process with a folder of its own`);
    const { client } = await cluster.startNodes((await cluster.startCoordinator(0)).address);
    try {
      const pool = client.pool("default");
      this.say(`The pool's code is ${shape.code}: ${shape.meaning}, on ${shape.width} different nodes.`);
      this.step(
        `Store ${this.folder === undefined ? "Strewn's own files and the Node.js program" : `the files in ${this.folder}`}`,
      );
      this.say(`Stored ${(await files.store(pool)).summary("file")}.`);
      // On a busy machine a node may have been left behind, and must first get its share.
      await this.untilHealed(client, ({ balanced }) => balanced);
      // A rebuild needs a whole group's worth of survivors.
      await this.killAndCheck(client, Math.min(shape.bears, length - shape.width), "");
      await this.showRebuild(client);
      await this.killAndCheck(client, shape.bears, "more ");
      print(styled("green", `\n${this.dead.length} of ${length} nodes are dead, and not one byte is lost.`));
    } finally {
      await client.close();
    }
  }

  private async killAndCheck(client: Cluster, count: number, more: string): Promise<void> {
    this.step(`Kill ${plural(count, `${more}node`)}, and read everything back`);
    for (let killed = 0; killed < count; killed++) {
      const alive = this.cluster.nodes.filter((node) => !this.dead.includes(node));
      const victim = alive[Math.floor(Math.random() * alive.length)];
      this.dead.push(victim);
      await victim.kill();
      this.say(`kill -9 ${victim.pid} (${victim.name})`);
    }
    const progress = await this.files.check(client.pool("default"));
    this.say(`Read ${progress.summary("file")}. Every byte matches, by SHA-256.`);
  }

  private async showRebuild(client: Cluster): Promise<void> {
    this.step("Wait while the survivors rebuild the lost pages");
    let lines = [`The coordinator gives up on a node after ${formatDuration(OUT_AFTER_MS)} of silence.`];
    const isOver = ({ rebuild }: ClusterStatus): boolean => {
      if (rebuild.active) lines = [rebuildLine(rebuild), ...shareLines(rebuild)];
      return !rebuild.active;
    };
    const { rebuild } = await showing(
      () => lines.map((line) => `   ${line}`),
      () => this.untilHealed(client, isOver),
    );
    this.say(`Rebuilt ${formatSize(rebuild.doneBytes)} in ${formatDuration(rebuild.elapsedMs)}; the cluster is healthy again.`);
    for (const line of shareLines(rebuild)) this.say(line);
  }

  private async untilHealed(client: Cluster, isSettled: (status: ClusterStatus) => boolean): Promise<ClusterStatus> {
    let moved = { at: performance.now(), doneBytes: 0 };
    for (;;) {
      const status = await client.status();
      const { health, rebuild, warnings } = status;
      if (isSettled(status) && health === "healthy") return status;
      if (rebuild.doneBytes !== moved.doneBytes) moved = { at: performance.now(), doneBytes: rebuild.doneBytes };
      if (performance.now() - moved.at > STALL_MS_MAX)
        throw new StrewnError("UNAVAILABLE", [`the rebuild stands still, and the cluster is ${health}`, ...warnings].join("; "));
      await delay(LOOK_EVERY_MS);
    }
  }

  private step(title: string): void {
    if (this.steps++ > 0) print();
    print(styled("bold", printable(`${this.steps}. ${title}`)));
  }

  private say(line: string): void {
    print(`   ${line}`);
  }
}

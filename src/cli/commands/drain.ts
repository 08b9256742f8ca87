import { setTimeout as delay } from "node:timers/promises";
import { Option, type Command } from "commander";
import type { ClusterStatus, NodeStatus } from "../../base/admin-types.js";
import { StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Cluster } from "../../model/api.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { note, report } from "../view/output.js";
import { percent } from "../view/progress.js";
import { rebuildLine } from "../view/status-view.js";
import { bar, showing } from "../view/terminal.js";
import { plural } from "../units.js";

const LOOK_EVERY_MS = 500;
/** The coordinator waits a few seconds before it moves anything. */
const STUCK_AFTER_MS = 10_000;

interface Flags extends ClientFlags {
  wait: boolean;
  cancel?: boolean;
}

export function define(command: Command): void {
  command
    .description("move all data off a node, so that it can be removed")
    .argument("<node>", "its name or id; one that is down is given up on, and rebuilt at once")
    .option("--no-wait", "return once the drain has begun")
    .addOption(new Option("--cancel", "take the node back into use"));
  withClientFlags(command).action(run);
  withExamples(command, "strewn drain node3", "strewn drain node3 --no-wait", "strewn drain node3 --cancel");
}

async function run(name: string, flags: Flags): Promise<void> {
  const [state, message] = await withCluster(flags, async (cluster) => {
    await cluster.drain(name, { cancel: flags.cancel });
    if (flags.cancel) return ["cancelled", `${name} is no longer being drained`];
    if (!flags.wait) return ["draining", `${name} is being drained; "strewn status" shows when it has no slots left`];
    if (!flags.json) note(`Draining ${name}. Ctrl-C ends the wait, not the drain.`);
    await untilDrained(cluster, name);
    return ["drained", `${name} holds nothing now; stop it and remove its folder`];
  });
  report(flags, { node: name, state }, () => message);
}

async function untilDrained(cluster: Cluster, name: string): Promise<void> {
  let line = "";
  let slotsAtStart = 1;
  let movedAt = performance.now();
  const isDone = (status: ClusterStatus): boolean => {
    const node = drainingNode(status, name);
    slotsAtStart = Math.max(slotsAtStart, node.slots);
    const share = 1 - node.slots / slotsAtStart;
    line =
      node.state === "out" ? rebuildLine(status.rebuild) : `${bar(share)} ${percent(share)}  ${plural(node.slots, "slot")} left`;
    if (status.rebuild.active || (!status.balanced && status.health === "healthy")) movedAt = performance.now();
    if (node.slots === 0 && (node.state === "up" || !status.rebuild.active)) return true;
    if (performance.now() - movedAt < STUCK_AFTER_MS) return false;
    const why = status.warnings.join("; ") || `the cluster is ${status.health}; see "strewn status"`;
    throw new StrewnError(
      "UNAVAILABLE",
      `the drain of ${quote(name)} stands still, and goes on when it can, so keep its folder: ${why}`,
    );
  };
  await showing(
    () => line,
    async () => {
      while (!isDone(await cluster.status())) await delay(LOOK_EVERY_MS);
    },
  );
}

function drainingNode({ nodes }: ClusterStatus, nameOrId: string): NodeStatus {
  const node = nodes.find(({ name, id }) => name === nameOrId || id === nameOrId);
  if (node && (node.draining || node.state === "out")) return node;
  throw new StrewnError("ABORTED", `${quote(nameOrId)} is in use again: the drain was cancelled, or the node has come back`);
}

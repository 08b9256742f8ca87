import { setTimeout as delay } from "node:timers/promises";
import { Option, type Command } from "commander";
import type { ClusterStatus, NodeStatus } from "../../base/admin-types.js";
import { StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { sum } from "../../coding/lists.js";
import { nodesNamed } from "../../map/node-names.js";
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
    .description("move all data off a node or a zone, so that it can be removed")
    .argument("<node>", "a node's name or id, a zone or a host; a node that is down is given up on, and rebuilt at once")
    .option("--no-wait", "return once the drain has begun")
    .addOption(new Option("--cancel", "take the node back into use"));
  withClientFlags(command).action(run);
  withExamples(command, "strewn drain node3", "strewn drain rack2 --no-wait", "strewn drain node3 --cancel");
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
    const nodes = drainingNodes(status, name);
    const slots = sum(nodes.map((node) => node.slots));
    slotsAtStart = Math.max(slotsAtStart, slots);
    const share = 1 - slots / slotsAtStart;
    const isOut = nodes.every(({ state }) => state === "out");
    line = isOut ? rebuildLine(status.rebuild) : `${bar(share)} ${percent(share)}  ${plural(slots, "slot")} left`;
    if (status.rebuild.active || (!status.balanced && status.health === "healthy")) movedAt = performance.now();
    if (slots === 0 && (nodes.every(({ state }) => state === "up") || !status.rebuild.active)) return true;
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

function drainingNodes(status: ClusterStatus, target: string): NodeStatus[] {
  const nodes = nodesNamed(status.nodes, target);
  const inUse = nodes.find(({ draining, state }) => !draining && state !== "out");
  if (!inUse) return nodes;
  throw new StrewnError("ABORTED", `${quote(inUse.name)} is in use again: the drain was cancelled, or the node has come back`);
}

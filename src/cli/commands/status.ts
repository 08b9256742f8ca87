import { setTimeout as delay } from "node:timers/promises";
import type { Command } from "commander";
import type { ClusterStatus } from "../../base/admin-types.js";
import { hasCode, invalid, messageOf } from "../../base/errors.js";
import type { Cluster } from "../../model/api.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { drained, note, print, printable, printJson, stdout } from "../view/output.js";
import { statusLines } from "../view/status-view.js";
import { isTerminal, redraw, widthOf } from "../view/terminal.js";
import { wrapped } from "../view/width.js";
import { formatTime, parseTimer } from "../units.js";

interface Flags extends ClientFlags {
  watch?: boolean;
  interval?: number;
}

export function define(command: Command): void {
  command
    .description("show the cluster's health, pools, nodes and any rebuild")
    .option("-w, --watch", "keep showing it until Ctrl-C; with --json, one line each time")
    .option("--interval <duration>", "the pause between looks (default: 1s)", parseTimer);
  withClientFlags(command).action((flags: Flags) => {
    if (flags.interval !== undefined && !flags.watch) throw invalid("--interval needs --watch");
    return withCluster(flags, async (cluster) => (flags.watch ? watch(cluster, flags) : show(await cluster.status(), flags)));
  });
  withExamples(command, "strewn status", "strewn status --watch", "strewn status --json | jq -r .health");
}

function show(status: ClusterStatus, { json }: Flags): void {
  if (json) printJson(status);
  else print(statusLines(status).join("\n"));
}

async function watch(cluster: Cluster, flags: Flags): Promise<never> {
  const isLive = !flags.json && isTerminal(process.stdout);
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => (isLive && stdout().write("\n"), process.exit()));
  const showLines = (lines: string[]): void => {
    const stamped = [formatTime(Date.now()), ...lines];
    if (isLive) redraw(stdout(), stamped);
    else print(`${stamped.join("\n")}\n`);
  };
  for (;;) {
    try {
      const status = await cluster.status();
      if (flags.json) print(printable(JSON.stringify(status)));
      else showLines(statusLines(status, isLive ? widthOf(process.stdout) : Infinity));
    } catch (error) {
      // An outage is what one watches for.
      if (!hasCode(error, "UNAVAILABLE", "OUTCOME_UNKNOWN")) throw error;
      if (isLive) showLines(wrapped(printable(messageOf(error)), widthOf(process.stdout)));
      else note(`strewn: ${messageOf(error)}`);
    }
    await drained();
    await delay(flags.interval ?? 1000);
  }
}

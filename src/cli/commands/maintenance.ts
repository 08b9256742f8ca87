import { Option, type Command } from "commander";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { formatTime, parseTimer, plural } from "../units.js";

interface Flags extends ClientFlags {
  for?: number;
  force?: boolean;
  end?: boolean;
}

export function define(command: Command): void {
  command
    .description("check that a node or a zone is safe to stop, and hold back its rebuild")
    .argument("<node>", "a node's name or id, a zone or a host")
    .option("--for <duration>", "how long to hold the rebuild back, up to a week (default: 30m)", parseTimer)
    .option("--force", "go on even if reads or writes will stop")
    .addOption(new Option("--end", "end it now; nodes that stay down are then rebuilt as usual").conflicts(["for", "force"]));
  withClientFlags(command).action((target: string, flags: Flags) => (flags.end ? end : start)(target, flags));
  withExamples(command, "strewn maintenance host2", "strewn maintenance host2 --for 2h", "strewn maintenance host2 --end");
}

async function start(target: string, flags: Flags): Promise<void> {
  const options = { durationMs: flags.for, force: flags.force };
  const started = await withCluster(flags, (cluster) => cluster.startMaintenance(target, options));
  report(flags, { safe: started.risks.length === 0, ...started }, ({ safe, nodes, untilMs, risks }) => [
    safe ? `it is safe to stop ${target}: reads and writes go on without it` : `it is not safe to stop ${target}:`,
    ...risks.map((risk) => `warning: ${risk}`),
    `the rebuild of ${plural(nodes.length, "node")} is held back until ${formatTime(untilMs)}, or until you run this with --end`,
  ]);
}

async function end(target: string, flags: Flags): Promise<void> {
  await withCluster(flags, (cluster) => cluster.endMaintenance(target));
  report(flags, { node: target, state: "ended" }, () => `${target} is not under maintenance now`);
}

import type { Command } from "commander";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";

export function define(command: Command): void {
  command
    .description("take a node that is out, and whose data is rebuilt, off the status")
    .argument("<node>", "a node's name or id, a zone or a host");
  withClientFlags(command).action(run);
  withExamples(command, "strewn forget node3");
}

async function run(target: string, flags: ClientFlags): Promise<void> {
  await withCluster(flags, (cluster) => cluster.forget(target));
  report(flags, { node: target, state: "forgotten" }, () => `forgot ${target}`);
}

import type { Command } from "commander";
import { hostsOf, withClientFlags, type ClientFlags } from "../client.js";
import { listOf, withExamples } from "../flags.js";
import { report } from "../view/output.js";

interface Flags extends ClientFlags {
  restoreWithout?: string;
}

export function define(command: Command): void {
  command
    .description("move the coordinator to another host, whether or not its old host still runs")
    .argument("<host>", "the host's name, or that of one of its nodes")
    .option("--restore-without <names>", "go on though these nodes, half or more, do not answer, and lose what only they know");
  withClientFlags(command).action(async (name: string, flags: Flags) => {
    const result = await (await hostsOf(flags)).takeOver(name, listOf(flags.restoreWithout ?? ""));
    report(flags, result, ({ host, coordinator }) => `the coordinator runs on ${host}, at ${coordinator}`);
  });
  withExamples(command, "strewn takeover store2");
}

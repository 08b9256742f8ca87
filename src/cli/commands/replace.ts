import type { Command } from "commander";
import { hostsOf, withClientFlags, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";

export function define(command: Command): void {
  command
    .description("take a new, empty disk into use, which is mounted where a node's old one was")
    .argument("<node>", "the node whose disk is gone");
  withClientFlags(command).action(async (name: string, flags: ClientFlags) => {
    const result = await (await hostsOf(flags)).replaceDisk(name);
    report(flags, result, ({ node }) => `${node} runs on its new disk, and the old one's data is being rebuilt`);
  });
  withExamples(command, "strewn replace store2-disk1");
}

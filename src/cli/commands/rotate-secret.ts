import type { Command } from "commander";
import { hostsOf, withClientFlags, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { note, report } from "../view/output.js";

interface Flags extends ClientFlags {
  finish?: boolean;
}

export function define(command: Command): void {
  command
    .description("give the cluster a new secret while it runs, and print the new ticket")
    .option("--finish", "make the old ticket invalid, once every client has the new one");
  withClientFlags(command).action(run);
  withExamples(command, "strewn rotate-secret", "strewn rotate-secret --finish");
}

async function run(flags: Flags): Promise<void> {
  const hosts = await hostsOf(flags);
  const ticket = await (flags.finish ? hosts.finishRotation() : hosts.rotateSecret());
  report(flags, { ticket, finished: Boolean(flags.finish) }, () => ticket);
  if (flags.json) return;
  if (flags.finish) note("Only this ticket is valid now.");
  else note('The old ticket is valid too. Give this one to every client, and then run "strewn rotate-secret --finish".');
}

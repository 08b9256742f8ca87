#!/usr/bin/env node
import { readdirSync, readFileSync } from "node:fs";
import { Command } from "commander";
import { THIS_BUILD } from "../base/release.js";
import { checkProcessText } from "./exact-text.js";
import { checkPlatform, durabilityWarning } from "./platform.js";
import { EXIT_USAGE, fail, printable } from "./view/output.js";

/** Each file in this folder is the command of its name, and exports `define`. */
const COMMANDS = new URL("commands/", import.meta.url);
/** The order of `--help`. A command that is not named here comes last. */
const HELP_GROUPS: Record<string, string[]> = {
  "Try it:": ["demo", "dev"],
  "Data:": ["put", "get", "ls", "stat", "rm", "du", "sync", "volume"],
  "Look after a cluster:": ["status", "pool", "locate", "scrub", "salvage", "config", "key", "upgrade"],
  "Look after its hosts:": ["maintenance", "replace", "drain", "forget", "takeover", "rotate-secret"],
  "Servers:": ["serve", "coordinator", "node", "gateway"],
};

function commandNames(): string[] {
  const found = readdirSync(COMMANDS).flatMap((file) => (file.endsWith(".js") ? [file.slice(0, -3)] : []));
  return [...new Set([...Object.values(HELP_GROUPS).flat(), ...found])].filter((name) => found.includes(name));
}

async function programWith(names: string[]): Promise<Command> {
  const { description } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const program = new Command("strewn")
    .description(description)
    .version(THIS_BUILD.release)
    // Else `--version` anywhere on the line would be the program's.
    .enablePositionalOptions()
    .helpCommand(false)
    .showHelpAfterError("Add --help for usage and examples.")
    .configureOutput({ outputError: (text, write) => write(printable(text.replace(/^error:/, "strewn:"), "\n")) })
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT_USAGE))
    .addHelpText("after", '\nStart with "strewn demo". "strewn COMMAND --help" has flags and examples.');
  for (const name of names) {
    const { define } = (await import(new URL(`${name}.js`, COMMANDS).href)) as { define(command: Command): void };
    const group = Object.keys(HELP_GROUPS).find((heading) => HELP_GROUPS[heading].includes(name));
    define(program.command(name).helpGroup(group ?? "More:"));
  }
  return program;
}

/** Makes `strewn --json status` mean `strewn status --json`, and `strewn help put` mean `strewn put --help`. */
function commandFirst(args: string[], names: string[]): string[] {
  if (args[0] === "help") return [...args.slice(1), "--help"];
  const at = args.findIndex((arg) => names.includes(arg));
  if (at <= 0 || !args[0].startsWith("-")) return args;
  const end = args.includes("--", at) ? args.indexOf("--", at) : args.length;
  return [...args.slice(at, end), ...args.slice(0, at), ...args.slice(end)];
}

async function main(): Promise<void> {
  // Compose files and shell scripts pass an unset variable on as an empty one.
  for (const [name, value] of Object.entries(process.env)) if (name.startsWith("STREWN_") && !value) delete process.env[name];
  const names = commandNames();
  const args = commandFirst(process.argv.slice(2), names);
  const program = await programWith(names.includes(args[0]) ? [args[0]] : names);
  // By then `--json` has been seen.
  program.hook("preAction", checkProcessText);
  program.hook("preAction", () => {
    checkPlatform(args[0]);
    // Its servers say so too, but only in their log files.
    const warning = args[0] === "dev" && durabilityWarning();
    if (warning) console.error(`strewn: ${warning}`);
  });
  await program.parseAsync(args, { from: "user" });
}

await main().catch(fail);

import { Option, type Command } from "commander";

export const DEFAULT_COORDINATOR = "127.0.0.1:7400";

/** An option that its variable can set too: STREWN_OUT_AFTER for `--out-after`. */
export function envOption(flags: string, description: string): Option {
  const option = new Option(flags, description);
  const variable = `STREWN_${option.name().toUpperCase().replaceAll("-", "_")}`;
  // commander would turn a switch on for any value, "false" too.
  if (option.isBoolean() && !/^(1|true|yes|on)$/i.test(process.env[variable]?.trim() ?? "")) delete process.env[variable];
  return option.env(variable);
}

/** Adds command lines to the end of `--help`. */
export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`);
}

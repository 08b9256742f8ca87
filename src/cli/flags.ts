import { Option, type Command } from "commander";
import { invalid } from "../base/errors.js";
import { quote } from "../base/text.js";

export const DEFAULT_COORDINATOR = "127.0.0.1:7400";
const SWITCH_ON = /^(1|true|yes|on)$/i;
const SWITCH_OFF = /^(|0|f|false|n|no|none|off|disabled?)$/i;

/** An option that its variable can set too: STREWN_OUT_AFTER for `--out-after`. */
export function envOption(flags: string, description: string): Option {
  const option = new Option(flags, description);
  const variable = `STREWN_${option.name().toUpperCase().replaceAll("-", "_")}`;
  const value = process.env[variable]?.trim() ?? "";
  // commander would turn a switch on for any value, "false" too.
  if (option.isBoolean() && SWITCH_OFF.test(value)) delete process.env[variable];
  else if (option.isBoolean() && !SWITCH_ON.test(value))
    option.argParser(() => {
      throw invalid(`${variable} is ${quote(value)}, which is neither on nor off; set it to true or false`);
    });
  return option.env(variable);
}

/** Adds command lines to the end of `--help`. */
export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`);
}

/** In each pair, the first flag means nothing without the second. */
export function checkNeeds<Flags>(flags: Flags, pairs: [keyof Flags & string, keyof Flags & string][]): void {
  const asTyped = (name: string): string => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  for (const [flag, needed] of pairs)
    if (flags[flag] && !flags[needed]) throw invalid(`${asTyped(flag)} needs ${asTyped(needed)}`);
}

export function listOf(text: string): string[] {
  return text.split(",").flatMap((item) => item.trim() || []);
}

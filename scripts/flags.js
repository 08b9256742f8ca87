// Writes docs/flags.md from the commands in dist/, so build first. With --print it only prints the page.

import { readdirSync, writeFileSync } from "node:fs";
import { Command } from "commander";

const COMMANDS = new URL("../dist/cli/commands/", import.meta.url);
const PAGE = new URL("../docs/flags.md", import.meta.url);
const CONNECTION = "Connection:";
const INTRODUCTION = `# Flags

Every command of \`strewn\`, with its arguments and flags. [Command line](cli.md) explains their use. A flag outranks its variable.

<!-- Written by scripts/flags.js. Change the commands in src/cli/, and run that. -->`;

async function loadProgram() {
  const program = new Command("strewn");
  const names = readdirSync(COMMANDS).flatMap((file) => (file.endsWith(".js") ? [file.slice(0, -3)] : []));
  for (const name of names.sort()) (await import(new URL(`${name}.js`, COMMANDS))).define(program.command(name));
  return program;
}

function commandsBelow(parent, path) {
  return parent.commands.flatMap((command) => {
    const name = `${path} ${command.name()}`;
    return [{ name, command }, ...commandsBelow(command, name)];
  });
}

const code = (text) => `\`${text.replaceAll("|", "\\|")}\``;
const prose = (text) => text.replace(/[\\|<*]/g, "\\$&").replace(/\s+/g, " ");
const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1)}.`;

function meaningOf({ description, argChoices, defaultValue, defaultValueDescription, mandatory }) {
  const shownDefault = defaultValueDescription ?? (defaultValue === undefined ? "" : String(defaultValue));
  const parts = [
    sentence(prose(description)),
    argChoices && `One of ${argChoices.map(code).join(", ")}.`,
    shownDefault ? `Default: ${code(shownDefault)}.` : mandatory && "Required.",
  ];
  return parts.filter(Boolean).join(" ");
}

function rowOf(option) {
  return `| ${code(option.flags)} | ${option.envVar ? code(option.envVar) : ""} | ${meaningOf(option)} |`;
}

function tableOf(rows) {
  return rows.length > 0 && ["| | Variable | Meaning |", "|---|---|---|", ...rows].join("\n");
}

function usageOf({ required, variadic }, name) {
  const text = variadic ? `${name}...` : name;
  return required ? `<${text}>` : `[${text}]`;
}

/** `shared` are the rows that the page has once, for all commands that connect. */
function sectionOf({ name, command }, shared) {
  const args = command.registeredArguments.map((argument) => ({ argument, usage: usageOf(argument, argument.name()) }));
  const flags = command.options.filter(({ hidden }) => !hidden).map(rowOf);
  const connects = shared.every((row) => flags.includes(row));
  const about = [
    sentence(prose(command.description())),
    ...command.aliases().map((alias) => `Also called ${code(alias)}.`),
    ...(connects ? ["Takes the [connection flags](#connection-flags)."] : []),
  ];
  return [
    `${command.parent.parent ? "###" : "##"} ${name}`,
    args.length > 0 && `\`${[name, ...args.map(({ usage }) => usage)].join(" ")}\``,
    about.join(" "),
    tableOf([
      ...args.flatMap(({ argument, usage }) => (meaningOf(argument) ? `| ${code(usage)} |  | ${meaningOf(argument)} |` : [])),
      ...flags.filter((row) => !connects || !shared.includes(row)),
    ]),
  ];
}

const commands = commandsBelow(await loadProgram(), "strewn");
const { options } = commands.find(({ name }) => name === "strewn stat").command;
const shared = options.filter(({ helpGroupHeading }) => helpGroupHeading === CONNECTION).map(rowOf);
const blocks = [INTRODUCTION, "## Connection flags", tableOf(shared), ...commands.flatMap((entry) => sectionOf(entry, shared))];
const page = `${blocks.filter(Boolean).join("\n\n")}\n`;
if (process.argv.includes("--print")) process.stdout.write(page);
else writeFileSync(PAGE, page);

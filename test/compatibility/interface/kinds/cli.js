import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const programs = new Map();

export async function cliFacts(root) {
  return programFacts(await programOf(root));
}

export function programFacts(program) {
  return commandsOf(program).flatMap(([name, command]) => [...describe(command)].map((fact) => `cli ${name} ${fact}`));
}

/** Such as "strewn pool ls". */
export async function commandsWithJson(root) {
  const hasJson = ([, { options }]) => options.some(({ long }) => long === "--json");
  return commandsOf(await programOf(root))
    .filter(hasJson)
    .map(([name]) => name);
}

function programOf(root) {
  if (!programs.has(root)) programs.set(root, captureProgram(join(root, "dist/cli/main.js")));
  return programs.get(root);
}

/** Runs the real entry point with no arguments, and takes its program in place of parsing. */
async function captureProgram(main) {
  const { prototype } = createRequire(main)("commander").Command;
  const [{ parseAsync }, { argv }] = [prototype, process];
  const captured = [];
  prototype.parseAsync = async function () {
    captured.push(this);
  };
  process.argv = argv.slice(0, 2);
  try {
    await import(pathToFileURL(main));
  } finally {
    [prototype.parseAsync, process.argv] = [parseAsync, argv];
  }
  if (captured.length === 0) throw new Error(`${main} did not build its commands`);
  return captured[0];
}

function commandsOf(command, name = command.name()) {
  return [[name, command], ...command.commands.flatMap((child) => commandsOf(child, `${name} ${child.name()}`))];
}

function* describe(command) {
  yield "is a command";
  for (const alias of command.aliases()) yield `has the alias ${alias}`;
  for (const [index, argument] of command.registeredArguments.entries()) {
    const name = `argument ${index + 1}`;
    yield `${name} is ${argument.name()}`;
    if (argument.required) yield `requires ${name}`;
    yield* describeValue(name, argument);
  }
  for (const option of command.options) {
    const name = option.long ?? option.short;
    if (!option.required) yield `${name} is a switch`;
    if (option.required || option.optional) yield* describeValue(name, option);
    if (option.long && option.short) yield `${name} is also ${option.short}`;
    if (option.envVar) yield `${name} is also ${option.envVar}`;
    if (option.mandatory && option.defaultValue === undefined) yield `requires ${name}`;
  }
  // Secrets have no flag, so only the help knows their variables.
  for (const [variable] of helpOf(command).matchAll(/\bSTREWN_\w+/g))
    if (!command.options.some(({ envVar }) => envVar === variable)) yield `reads ${variable}`;
}

function* describeValue(name, { argChoices, variadic, defaultValue, description }) {
  for (const choice of argChoices ?? ["a value"]) yield `${name} accepts ${choice}`;
  if (variadic) yield `${name} accepts several`;
  // A default that the server or the SDK applies is only in the help.
  const value = defaultValue === undefined ? /\(default: (\S+)\)/.exec(description)?.[1] : JSON.stringify(defaultValue);
  if (value !== undefined) yield `${name} defaults to ${value}`;
}

function helpOf(command) {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  return help;
}

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Command } from "commander";
import { envOption } from "../../dist/cli/flags.js";
import { cli, launch, MAIN, ROOT, succeeds } from "./support.js";

const strewn = cli();
const NAMES = readdirSync(join(ROOT, "src/cli/commands")).map((file) => file.replace(/\.ts$/, ""));

async function defined(name) {
  const command = new Command(name);
  (await import(`../../dist/cli/commands/${name}.js`)).define(command);
  return command;
}

test("--help lists every command, and --version is the package's", async () => {
  const { stdout } = await strewn.ok("--help");
  for (const name of NAMES) assert.match(stdout, new RegExp(`^  ${name} `, "m"));
  assert.equal((await strewn.ok("--version")).stdout.trim(), JSON.parse(readFileSync(join(ROOT, "package.json"))).version);
  assert.match((await strewn.ok("help pool create")).stdout, /--code/);
});

test("every command has examples, and the manual names it", async () => {
  const manual = readFileSync(join(ROOT, "docs/cli.md"), "utf8");
  for (const name of NAMES) {
    let help = "";
    (await defined(name)).configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    assert.match(help, new RegExp(`Examples:[^]*strewn ${name}`), name);
    assert.match(manual, new RegExp(`\`(strewn )?${name}\\b`), name);
  }
});

test("a mistake on the command line exits with 2 and says what to type", async () => {
  await strewn.fails([], 2, /Usage: strewn/);
  await strewn.fails("statsu", 2, /Did you mean status\?/);
  await strewn.fails("put default/key", 2, /missing required argument 'file'/);
  await strewn.fails("dev --out-after 10", 2, /with its unit/);
  await strewn.fails(["get", "--\x1b[2J"], 2, /unknown option '--\\u001b\[2J'/);
});

test("a client command loads neither gRPC nor Level before it needs them", async () => {
  const hook = `process.on("exit", () => console.error(Object.keys(require.cache).join()));`;
  const script = `${hook} process.argv.splice(1, 0, "strewn"); import(process.env.MAIN);`;
  const { stderr } = await succeeds(launch(process.execPath, ["-e", script, "get", "--help"], { env: { MAIN } }));
  assert.match(stderr, /commander/);
  assert.doesNotMatch(stderr, /node_modules.(@grpc|classic-level|pino|protobufjs)/);
});

test("a switch's variable turns it on only if it says so", (t) => {
  t.after(() => delete process.env.STREWN_INSECURE);
  for (const [value, isOn] of Object.entries({ 1: true, True: true, yes: true, 0: false, false: false, off: false })) {
    process.env.STREWN_INSECURE = value;
    const command = new Command().addOption(envOption("--insecure", "")).parse([], { from: "user" });
    assert.equal(Boolean(command.opts().insecure), isOn, value);
  }
  for (const value of ["ture", "enabled", "y", "2"]) {
    process.env.STREWN_INSECURE = value;
    const command = new Command().addOption(envOption("--insecure", ""));
    assert.throws(() => command.parse([], { from: "user" }), /STREWN_INSECURE is .* neither on nor off/, value);
  }
});

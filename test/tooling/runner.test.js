import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join, sep } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { launch, ROOT, scratch, succeeds } from "../cli/support.js";
import { TIERS } from "../tiers.js";

const read = (file) => readFileSync(join(ROOT, file), "utf8");
const { scripts } = JSON.parse(read("package.json"));
const testThat = (body) => `import { test } from "node:test"; test("toy", async () => { ${body} });`;

/** The runner, started as `npm test` starts it, in a project of these files. */
function runIn(t, files, tiers, args, env) {
  const cwd = scratch(t, {
    ...files,
    "package.json": '{ "type": "module" }',
    "test/run.js": read("test/run.js"),
    "test/support/coverage.js": read("test/support/coverage.js"),
    "test/tiers.js": `export const TIERS = ${JSON.stringify(tiers)};`,
  });
  const nodeFlags = scripts.test.match(/--enable-\S+/g) ?? [];
  return launch(process.execPath, [...nodeFlags, "test/run.js", ...args], { cwd, env });
}

test("every file of tests is in exactly one tier of test/tiers.js", () => {
  const found = readdirSync(join(ROOT, "test"), { recursive: true }).filter((file) => file.endsWith(".test.js"));
  assert.deepEqual(Object.values(TIERS).flat().sort(), found.map((file) => `test/${file.replaceAll(sep, "/")}`).sort());
});

test("a file that asks for an outside program, root or the git history is in the tier full", () => {
  const asks = (file) => /\bskip(Without\w*|UnlessMounting)\b|process\.env\.CI\b/.test(read(file));
  assert.deepEqual([...TIERS.quick, ...TIERS.standard].filter(asks), []);
});

test("CI runs each tier once on the host's Node", () => {
  const called = [...read(".ci/run").matchAll(/^(?!#|\.ci\/with-node).*npm (?:run )?(test\S*)$/gm)].map(
    ([, name]) => scripts[name],
  );
  const tiers = called.flatMap((script) => [...script.matchAll(/--tier (\w+)/g)].map(([, tier]) => tier));
  assert.deepEqual(tiers.sort(), Object.keys(TIERS).sort());
});

test("every script that runs something in test/ builds first", () => {
  const stale = Object.entries(scripts).filter(
    ([, line]) => / test\//.test(line) && !line.startsWith("node scripts/build.js && "),
  );
  assert.deepEqual(stale, []);
});

test("the runner runs the tiers that it is given, in their order, and fails if a file does", async (t) => {
  const files = {
    "z.js": testThat('console.log("ran z")'),
    "a.js": testThat('console.log("ran a")'),
    "fails.js": testThat("throw new Error()"),
    "dies.js": "process.exit(3)",
  };
  const tiers = { good: ["z.js", "a.js"], bad: ["fails.js"] };
  assert.match((await succeeds(runIn(t, files, tiers, ["--tier", "good"]))).stdout, /ran z[^]*ran a[^]*pass 2\b/);
  const codeOf = async (...args) => (await runIn(t, files, tiers, args).ended).code;
  assert.equal(await codeOf("--tier", "good", "--tier", "bad"), 1);
  assert.equal(await codeOf("--tier", "good", "dies.js"), 1);
  assert.deepEqual([await codeOf(), await codeOf("--tier", "god"), await codeOf("absent.js")], [2, 2, 2]);
});

test("a failure's stack names the TypeScript source", async (t) => {
  const files = {
    "a.js": testThat(`throw (await import("${pathToFileURL(join(ROOT, "dist/base/errors.js"))}")).invalid("toy")`),
  };
  assert.match((await runIn(t, files, {}, ["a.js"]).ended).stdout, /src.base.errors\.ts:\d+/);
});

test("coverage counts a server that a test ends with SIGKILL", async (t) => {
  const files = {
    "server.js": 'process.send("up"); setTimeout(() => undefined, 600_000);',
    "a.js": testThat(`
      const server = (await import("node:child_process")).fork("server.js");
      const signal = await new Promise((resolve) => server.on("message", () => server.kill("SIGKILL")).on("exit", (_, how) => resolve(how)));
      if (signal !== "SIGKILL") throw new Error(signal);`),
  };
  const counts = scratch(t);
  await succeeds(runIn(t, files, {}, ["a.js"], { NODE_V8_COVERAGE: counts, NODE_OPTIONS: "" }));
  assert.ok(readdirSync(counts).some((file) => readFileSync(join(counts, file), "utf8").includes('/server.js"')));
});

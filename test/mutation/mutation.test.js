import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { scratch } from "../storage/support.js";
import { compile } from "./compile.js";
import { flawOf, loadMutants, ROOT } from "./mutants.js";

test("every mutant still applies to the source, under a name of its own", async () => {
  const mutants = await loadMutants();
  const flaws = mutants.map((mutant) => [mutant.name, flawOf(mutant) ?? compile(mutant).flaw]).filter(([, flaw]) => flaw);
  assert.deepEqual(flaws, []);
  assert.equal(new Set(mutants.map(({ area, name }) => `${area}: ${name}`)).size, mutants.length);
});

const SOURCE = "export const double = (n) => 2 * n; // twice\nexport const unused = 1;\n";
const TESTS = `import assert from "node:assert";
import { test } from "node:test";
import { double } from "../../dist/toy.js";
test("doubles", async () => assert.equal(await double(2), 4));
test("broken", () => assert.fail());
test("long", { skip: !process.env.STREWN_TEST_LONG }, () => assert.equal(double(2), 4));`;
/** By name: the verdict, and how the mutant differs from one that is caught. */
const CASES = {
  plain: ["caught", {}],
  untested: ["SURVIVED", { find: "unused = 1", replace: "unused = 2" }],
  "found twice": ["INVALID", { find: "export" }],
  "not found": ["INVALID", { find: "absent" }],
  comment: ["INVALID", { find: "twice", replace: "thrice" }],
  syntax: ["INVALID", { replace: "2 * (" }],
  "undefined name": ["INVALID", { replace: "2 * m" }],
  "no such test": ["INVALID", { pattern: "absent" }],
  "skipped test": ["INVALID", { pattern: "long" }],
  "failing test": ["INVALID", { pattern: "broken" }],
  "outside CI": ["INVALID", { test: "test/toy/soak.test.js" }],
  throws: ["DOES NOT LOAD", { find: "unused = 1", replace: "unused = null.field" }],
  exits: ["CRASHES", { replace: "process.exit(3)" }],
  hangs: ["TIMES OUT", { replace: "new Promise(() => n)" }],
};

test("the runner passes a mutant only if a sound test fails on it", (t) => {
  const dir = scratch(t);
  const plain = { file: "src/toy.ts", find: "2 * n", replace: "3 * n", test: "test/toy/toy.test.js", pattern: "doubles" };
  const mutants = Object.entries(CASES).map(([name, [, change]]) => ({ name, ...plain, ...change }));
  const files = {
    "package.json": '{ "type": "module" }',
    "src/toy.ts": SOURCE,
    "dist/toy.js": SOURCE,
    "test/toy/toy.test.js": TESTS,
    "test/toy/soak.test.js": TESTS,
    "test/tiers.js": 'export const TIERS = { full: ["test/toy/toy.test.js"] };',
    "test/mutation/mutants/toy.js": `export default ${JSON.stringify(mutants)}`,
  };
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  cpSync(join(ROOT, "test/mutation"), join(dir, "test/mutation"), { recursive: true, filter: (path) => !/mutants$/.test(path) });
  symlinkSync(join(ROOT, "node_modules"), join(dir, "node_modules"));

  const options = { cwd: dir, encoding: "utf8", env: { ...process.env, STREWN_TEST_LONG: "1" } };
  const { status, stdout } = spawnSync(process.execPath, ["test/mutation/run.js", "--jobs", "2"], options);
  for (const [name, [verdict]] of Object.entries(CASES)) assert.ok(stdout.includes(`${verdict}  toy: ${name} (`), stdout);
  assert.ok(stdout.endsWith(`\n1 passed, ${mutants.length - 1} failed\n`), stdout);
  assert.equal(status, 1);
  assert.equal(readFileSync(join(dir, "dist/toy.js"), "utf8"), SOURCE);
});

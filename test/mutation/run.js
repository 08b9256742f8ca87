// npm run mutate: plants each bug of mutants/ in a copy of the build, and fails unless the test that it names catches it.

import { parseArgs } from "node:util";
import { compile } from "./compile.js";
import { flawOf, loadMutants } from "./mutants.js";
import { Sandbox } from "./sandbox.js";

const USAGE = `Usage: npm run mutate -- [flags]
  --only TEXT        the mutants of this area, or else those whose name or area contains TEXT; may be repeated
  --list             print the mutants, and run nothing
  --jobs N           how many to try at once (default 1)
  --timeout SECONDS  for one run of a test (default 300)
  --no-baseline      do not check first that each test passes without the bug`;

function refuse(cause) {
  console.error(`${cause}\n\n${USAGE}`);
  process.exit(2);
}

function readFlags() {
  const options = {
    only: { type: "string", multiple: true },
    list: { type: "boolean" },
    jobs: { type: "string", default: "1" },
    timeout: { type: "string", default: "300" },
    "no-baseline": { type: "boolean" },
  };
  try {
    const { values } = parseArgs({ options });
    for (const name of ["jobs", "timeout"])
      if (!/^[1-9]\d{0,4}$/.test(values[name])) throw new Error(`--${name} takes a whole number from 1 to 99999`);
    return values;
  } catch (error) {
    refuse(error.message);
  }
}

function matching(mutants, text) {
  const ofArea = mutants.filter(({ area }) => area === text);
  const found = ofArea.length > 0 ? ofArea : mutants.filter(({ area, name }) => `${area}: ${name}`.includes(text));
  return found.length > 0 ? found : refuse(`no mutant matches "${text}"; see --list`);
}

const flags = readFlags();
const all = await loadMutants();
const mutants = [...new Set((flags.only ?? [""]).flatMap((text) => matching(all, text)))];
/** By test and pattern: the run without a bug. */
const baselines = new Map();

/** Only the verdict "caught" is a pass. */
async function judge(mutant, sandbox) {
  const entryFlaw = flawOf(mutant);
  const { code, flaw } = entryFlaw ? { flaw: entryFlaw } : compile(mutant);
  if (flaw) return { verdict: "INVALID", detail: flaw };
  if (!flags["no-baseline"]) {
    const key = JSON.stringify([mutant.test, mutant.pattern]);
    if (!baselines.has(key)) baselines.set(key, sandbox.runTest(mutant));
    const { outcome, detail = mutant.test } = await baselines.get(key);
    if (outcome !== "passes") return { verdict: "INVALID", detail: `without the bug, the run ${outcome} (${detail})` };
  }
  const { outcome, detail = mutant.test } = await sandbox.runMutated(mutant, code);
  return { verdict: { fails: "caught", passes: "SURVIVED" }[outcome] ?? outcome.toUpperCase(), detail };
}

async function judgeAll() {
  const sandboxes = [];
  process.on("exit", () => sandboxes.forEach((sandbox) => sandbox.remove()));
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));
  while (sandboxes.length < Math.min(flags.jobs, mutants.length)) sandboxes.push(new Sandbox(1000 * flags.timeout));
  const waiting = mutants.values();
  let passed = 0;
  const work = async (sandbox) => {
    for (const mutant of waiting) {
      const startedAt = performance.now();
      const { verdict, detail } = await judge(mutant, sandbox);
      if (verdict === "caught") passed++;
      const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
      console.log(`${verdict}  ${mutant.area}: ${mutant.name} (${seconds} s)\n    ${detail}`);
    }
  };
  await Promise.all(sandboxes.map(work));
  console.log(`${passed} passed, ${mutants.length - passed} failed`);
  process.exitCode = passed === mutants.length ? 0 : 1;
}

if (flags.list) for (const { area, name, test } of mutants) console.log(`${area}: ${name} (${test})`);
else await judgeAll();

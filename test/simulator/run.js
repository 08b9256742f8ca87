// npm run simulate -- [--seeds N] [--from S] | --seed S | --scenario NAME|all   [--without RULE] [--trace] [--keep-going]

import { register } from "node:module";
import { parseArgs } from "node:util";
import { WITHOUT } from "./rules-off.js";

const PROGRESS_EVERY = 1000;
const text = { type: "string" };
const flag = { type: "boolean" };
const options = { seeds: text, from: text, seed: text, scenario: text, without: text, trace: flag, "keep-going": flag };

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function readFlags() {
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    return refuse(`${error.message}\nThe flags are --${Object.keys(options).join(", --")}; docs/testing.md explains them.`);
  }
}

function wholeNumber(name, fallback) {
  const given = flags[name] ?? String(fallback);
  return /^[1-9]\d{0,8}$/.test(given) ? Number(given) : refuse(`--${name} takes a whole number from 1 up, not ${given}`);
}

async function chosenRuns() {
  if (flags.scenario) {
    const { SCENARIOS } = await import("./scenarios/index.js");
    const names = flags.scenario === "all" ? Object.keys(SCENARIOS) : [flags.scenario];
    if (!Object.hasOwn(SCENARIOS, names[0])) refuse(`the scenarios are: all, ${Object.keys(SCENARIOS).join(", ")}`);
    return names.flatMap((name) => [SCENARIOS[name]].flat().map((story, seed) => ({ label: `--scenario ${name}`, story, seed })));
  }
  const { randomRun: story } = await import("./random-run.js");
  const first = wholeNumber("seed", wholeNumber("from", 1));
  const length = flags.seed ? 1 : wholeNumber("seeds", 1000);
  return Array.from({ length }, (_, index) => ({ label: `--seed ${first + index}`, story, seed: first + index }));
}

const flags = readFlags();
if (flags.without) {
  if (!Object.hasOwn(WITHOUT, flags.without)) refuse(`--without takes one of ${Object.keys(WITHOUT).join(", ")}`);
  register("./rules-off.js", import.meta.url, { data: flags.without });
}
const { simulate } = await import("./simulate.js");
const { printingTrace } = await import("./trace.js");
const runs = await chosenRuns();
// Making stack traces for the errors that faults cause would take much of the time.
if (runs.length > 1) Error.stackTraceLimit = 0;

const totals = {};
let [passed, failed] = [0, 0];
for (const { label, story, seed } of runs) {
  const { error, tally, fingerprint } = await simulate(story, seed, flags.trace ? printingTrace : undefined);
  for (const [what, count] of Object.entries(tally)) totals[what] = (totals[what] ?? 0) + count;
  if (error) {
    failed++;
    console.log(`FAILED ${label}${flags.without ? ` --without ${flags.without}` : ""} (${fingerprint})`);
    console.log(runs.length > 1 ? `  ${error.message.split("\n")[0]}` : error.stack);
    if (!flags["keep-going"]) break;
  } else {
    passed++;
    if (runs.length === 1) console.log(fingerprint);
  }
  if ((passed + failed) % PROGRESS_EVERY === 0) console.log(`${passed + failed} of ${runs.length} done`);
}
const { user, system } = process.cpuUsage();
const covered = Object.keys(totals).sort();
console.log(covered.map((what) => `${what}: ${totals[what]}`).join(", "));
console.log(`${passed} passed, ${failed} failed, in ${((user + system) / 1e6).toFixed(1)} s of CPU`);
process.exitCode = failed > 0 ? 1 : 0;

// Runs tiers or files of tests, two files at a time. `node --test` would start them in the order of their names.

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { run } from "node:test";
import { spec } from "node:test/reporters";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { TIERS } from "./tiers.js";

const USAGE = `Usage: npm test -- [flags] [FILE...]
  FILE                      run these files, of any tier, in place of the tiers
  --tier NAME               add a tier: ${Object.keys(TIERS).join(", ")}
  --test-name-pattern TEXT  only the tests whose names match
  --long                    also the tests that CI has no time for
  --times                   end with the time of each file`;
const ROOT = fileURLToPath(new URL("..", import.meta.url));
const FILE_MS_MAX = 900_000;

function readFlags() {
  const options = {
    tier: { type: "string", multiple: true, default: [] },
    "test-name-pattern": { type: "string", multiple: true },
    long: { type: "boolean" },
    times: { type: "boolean" },
  };
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    const unknown = values.tier.find((name) => !Object.hasOwn(TIERS, name));
    if (unknown !== undefined) throw new Error(`"${unknown}" is not a tier`);
    const ofTiers = Object.keys(TIERS).flatMap((name) => (values.tier.includes(name) ? TIERS[name] : []));
    const files = (positionals.length > 0 ? positionals : ofTiers).map((file) => resolve(ROOT, file));
    if (files.length === 0) throw new Error("name a tier or a file");
    const absent = files.find((file) => !existsSync(file));
    if (absent) throw new Error(`there is no file ${absent}`);
    return { ...values, files };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exit(2);
  }
}

const { files, long, times, "test-name-pattern": testNamePatterns } = readFlags();
if (long) process.env.STREWN_TEST_LONG = "1";
if (process.env.NODE_V8_COVERAGE)
  process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ""} --import=${new URL("support/coverage.js", import.meta.url)}`;

const events = run({ files, concurrency: 2, timeout: FILE_MS_MAX, testNamePatterns });
const durations = [];
events.on("test:fail", ({ todo }) => todo || (process.exitCode = 1));
events.on("test:complete", ({ name, details }) => files.includes(resolve(name)) && durations.push([details.duration_ms, name]));
for await (const text of events.compose(new spec())) process.stdout.write(text);
if (times) for (const [ms, name] of durations.sort(([a], [b]) => b - a)) console.log(`${(ms / 1000).toFixed(1)} s  ${name}`);

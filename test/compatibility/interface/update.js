// npm run interface: writes the snapshot of the present interface, or of a new release.

import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { ROOT } from "../../cli/support.js";
import { runningFacts } from "./running.js";
import { Snapshots } from "./snapshot.js";
import { STATIC_KINDS } from "./static.js";

const USAGE = `Usage: npm run interface -- [flags]
  --release VERSION   freeze the interface as this release
  --from FOLDER       read another built checkout`;

function readFlags() {
  try {
    return parseArgs({ options: { release: { type: "string" }, from: { type: "string", default: ROOT } } }).values;
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exit(2);
  }
}

const { release, from } = readFlags();
const [root, snapshots] = [resolve(from), new Snapshots()];
try {
  if (release !== undefined) snapshots.checkIsNext(release);
  const facts = [];
  for (const extract of [...Object.values(STATIC_KINDS), runningFacts]) facts.push(...(await extract(root)));
  const lines = release === undefined ? snapshots.update(facts) : snapshots.freeze(facts, release);
  console.log(`Wrote ${lines.length} lines to ${release === undefined ? "unreleased" : `released/${release}`}.txt.`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}

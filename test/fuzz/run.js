import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { parseDuration } from "../../dist/cli/units.js";
import { fuzz, TARGETS } from "./fuzz.js";

const USAGE = `npm run fuzz -- [flags]
  --duration TIME   shared evenly by the targets; default: 5m
  --target NAME     only this one of ${Object.keys(TARGETS).join(", ")}
  --from N          the first seed; default: a random one
  --seed N          only this seed`;

function readFlags() {
  try {
    const options = Object.fromEntries(["duration", "target", "from", "seed"].map((name) => [name, { type: "string" }]));
    const { duration = "5m", target, seed, from = seed ?? String(randomInt(2 ** 40)) } = parseArgs({ options }).values;
    if (target !== undefined && !Object.hasOwn(TARGETS, target)) throw new Error(`there is no target "${target}"`);
    if (!/^\d+$/.test(from)) throw new Error(`a seed is a whole number, unlike "${from}"`);
    const durationMs = seed === undefined ? parseDuration(duration) : 0;
    return { durationMs, targets: target ? [target] : Object.keys(TARGETS), from: Number(from) };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    return process.exit(2);
  }
}

const { durationMs, targets, from } = readFlags();
for (const target of targets) {
  const end = performance.now() + durationMs / targets.length;
  let [count, accepted] = [0, 0];
  do if (await fuzz(target, from + count++)) accepted++;
  while (performance.now() < end);
  console.log(`${target}: ${count} inputs from seed ${from}; ${accepted} accepted, ${count - accepted} refused`);
}

// npm run chaos -- --duration 20m

import { Command } from "commander";
import { arePoisoned } from "../../dist/base/buffers.js";
import { countParser, formatDuration, parseDuration } from "../../dist/cli/units.js";
import { Chaos } from "./chaos.js";
import { FAULTS } from "./faults.js";

const HOLD_MS_MAX = 5000;

const { duration, pause, seed } = new Command("npm run chaos --")
  .description("Kills, stops, wipes and disconnects the nodes of a cluster under load, and checks what its clients saw.")
  .option("--duration <time>", "start rounds for this long", parseDuration, 120_000)
  .option("--pause <time>", "each client's mean pause between calls", parseDuration, 100)
  .option("--seed <number>", "chooses the faults", countParser(1, 2 ** 32), 1 + Math.floor(Math.random() * 1e9))
  .parse()
  .opts();

console.log(`seed ${seed}, buffers ${arePoisoned() ? "poisoned" : "not poisoned"}`);
const chaos = await Chaos.start({ nodes: 7, code: "4+2", seed, pauseMs: pause, outAfterMs: 5000 });
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => chaos.stop().then(() => process.exit(130)));
try {
  const startedAt = performance.now();
  const elapsed = () => performance.now() - startedAt;
  for (let deck = []; elapsed() < duration;) {
    if (deck.length === 0) deck = Object.keys(FAULTS);
    const [fault] = deck.splice(Math.floor(chaos.random() * deck.length), 1);
    console.log(`${formatDuration(elapsed()).padStart(8)}  ${fault}`);
    await chaos.round(fault, HOLD_MS_MAX * chaos.random());
  }
  const { rounds, done, refused, failed, open, volumeCalls, deltas, resets, keepsakes } = await chaos.finish();
  console.log(`${rounds} rounds in ${formatDuration(elapsed())}: no lost write and no violation`);
  console.log(`calls checked: ${done} done, ${refused} refused by their condition, ${failed} failed, ${open} of unknown outcome`);
  console.log(`of these on volumes: ${volumeCalls}, which sent ${deltas} Δ pages`);
  console.log(`connections reset: ${resets.clients} of clients, ${resets.nodes} of nodes and the coordinator`);
  console.log(`keys written once and read back at the end: ${keepsakes}`);
} catch (error) {
  console.error(error, `\nThe servers' folders and logs are kept in ${chaos.cluster.dir}`);
  process.env.STREWN_KEEP = "1";
  process.exitCode = 1;
} finally {
  await chaos.stop();
}

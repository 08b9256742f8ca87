import { seededRandom } from "../support/data.js";
import { assertLinearizable } from "../support/linearizability.js";
import { World } from "./world.js";

/** Plays a story in a new world. The result has `error` if any check failed, and a `fingerprint` of all that happened. */
export async function simulate(story, seed, trace) {
  const world = new World(seededRandom(seed), trace);
  const { scheduler, history, tally } = world;
  const onRejection = (error) => scheduler.fail(error);
  process.on("unhandledRejection", onRejection);
  const error = await scheduler
    .run(() => story(world))
    // What clients saw says most about a failure, so it is checked even after another check has failed.
    .finally(() => assertLinearizable(history))
    .catch((error) => error);
  process.off("unhandledRejection", onRejection);
  for (const [outcome, count] of Object.entries(history.counts())) tally[`calls ${outcome}`] = count;
  return { error, tally, fingerprint: `${scheduler.eventsRun} events in ${scheduler.now} ms` };
}

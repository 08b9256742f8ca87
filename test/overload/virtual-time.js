import { Process, Scheduler } from "../simulator/scheduler.js";

/** A test's body that gets a `Clock` with `sleep`, in virtual time. */
export function inVirtualTime(story) {
  return () => {
    const scheduler = new Scheduler();
    return scheduler.run(() => story(new Process(scheduler)));
  };
}

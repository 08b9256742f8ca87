import { setMaxListeners } from "node:events";
import { constants } from "node:os";
import { eraseDrawn } from "./view/terminal.js";

const TIDY_MS_MAX = 5000;

/** Aborts on Ctrl-C, SIGTERM or SIGHUP, so that the command can tidy up. A second signal ends it at once. */
export function interruption(tidyMsMax = TIDY_MS_MAX): AbortSignal {
  const interrupted = new AbortController();
  // Each call in flight listens to it.
  setMaxListeners(0, interrupted.signal);
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      process.exitCode = 128 + constants.signals[name];
      setTimeout(() => process.exit(), tidyMsMax).unref();
      // npm passes on a Ctrl-C that the terminal has sent us too, which is no second signal.
      setTimeout(() => process.once(name, () => process.exit()), 500).unref();
      interrupted.abort(name);
    });
  }
  process.once("exit", eraseDrawn);
  return interrupted.signal;
}

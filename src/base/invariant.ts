import type { Log } from "./job.js";

/** As in sysexits.h: an internal error. */
const EXIT_SOFTWARE = 70;

/** Strewn's own code has gone wrong. No input and no fault of hardware may cause this. */
export class InvariantError extends Error {
  override readonly name = "InvariantError";
}

let onBroken: (error: InvariantError) => void = () => undefined;

/** Checked in production too. A server stops at once, before it can store or send anything more; a client's call fails. */
export function invariant(holds: unknown, expectation: string): asserts holds {
  if (holds) return;
  const error = new InvariantError(`an invariant is broken: ${expectation}`);
  onBroken(error);
  throw error;
}

/** For a server's process. It exits before the error is thrown, so that no `catch` can hide it. */
export function exitOnBrokenInvariant(log: Log): void {
  onBroken = (err) => {
    log.error({ err }, "an invariant is broken, so this server stops; this is a bug in Strewn, please report it");
    process.exit(EXIT_SOFTWARE);
  };
}

import { throwIfAborted } from "./errors.js";

/** Stops waiting, with `ABORTED`, when the signal aborts. The task itself goes on. */
export async function untilAborted<T>(task: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return task;
  let onAbort = (): void => undefined;
  try {
    const result = await new Promise<T | void>((resolve, reject) => {
      task.then(resolve, reject);
      signal.addEventListener("abort", (onAbort = () => resolve()));
      if (signal.aborted) resolve();
    });
    throwIfAborted(signal);
    return result as T;
  } finally {
    signal.removeEventListener("abort", onAbort);
  }
}

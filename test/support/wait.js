import { setTimeout as delay } from "node:timers/promises";

/** Polls until `check` returns something truthy. If it never does, fails with the last error that it threw. */
export async function until(what, check, timeoutMs = 90_000) {
  const deadline = Date.now() + timeoutMs;
  for (let pauseMs = 20; ; pauseMs = Math.min(400, pauseMs * 1.5)) {
    let cause;
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}${cause ? `: ${cause.message}` : ""}`, { cause });
    await delay(pauseMs);
  }
}

// Loaded into a server. Answers each message with the longest turn of its event loop since the last, in milliseconds.
// It counts the main thread's processor time, which other processes do not inflate.
import { openSync, readSync } from "node:fs";
import { isMainThread } from "node:worker_threads";

const file = openSync("/proc/thread-self/schedstat", "r");
const line = Buffer.alloc(64);
const usedMs = () => parseInt(line.toString("latin1", 0, readSync(file, line, 0, line.length, 0))) / 1e6;

let last = usedMs();
let longestMs = 0;
function tick() {
  const now = usedMs();
  longestMs = Math.max(longestMs, now - last);
  last = now;
}

if (isMainThread) {
  setInterval(tick, 1).unref();
  process.on("message", () => {
    tick();
    process.send({ longestMs });
    longestMs = 0;
  });
}

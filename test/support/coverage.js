// Loaded into every process under `npm run coverage`. Tests end servers with SIGKILL, which would lose their counts, so
// a child is asked to write them and kill itself. It runs none of its own code in between.

import { ChildProcess } from "node:child_process";
import { takeCoverage } from "node:v8";

/** A frozen child cannot answer. */
const ANSWER_MS_MAX = 3000;
const { kill } = ChildProcess.prototype;

process.on("SIGUSR2", () => {
  takeCoverage();
  process.kill(process.pid, "SIGKILL");
});

ChildProcess.prototype.kill = function (signal) {
  if (signal !== "SIGKILL" || this.spawnfile !== process.execPath) return kill.call(this, signal);
  const timer = setTimeout(() => kill.call(this, signal), ANSWER_MS_MAX);
  this.once("exit", () => clearTimeout(timer));
  return kill.call(this, "SIGUSR2");
};

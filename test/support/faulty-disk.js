// Loaded into a server before its code. `Server.spoilDisk` then makes the reads or writes of its files fail or wait.

import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

const STANDARD_STREAMS = 3;
let fault = {};

for (const call of ["read", "write"]) {
  const [later, now] = [fs[call], fs[`${call}Sync`]];
  const errorAt = (fd) =>
    fd >= STANDARD_STREAMS && fault[call] && Object.assign(new Error(`${fault[call]}: ${call}`), { code: fault[call] });
  fs[call] = (fd, ...rest) => {
    const { delayMs } = fault;
    const startedAt = Date.now();
    const proceed = () => {
      if (fault.delayMs && Date.now() < startedAt + delayMs) setTimeout(proceed, 20);
      else if (errorAt(fd)) setImmediate(rest.at(-1), errorAt(fd));
      else later(fd, ...rest);
    };
    proceed();
  };
  // It is what makes `promisify` give a count and a buffer.
  for (const symbol of Object.getOwnPropertySymbols(later)) fs[call][symbol] = later[symbol];
  fs[`${call}Sync`] = (fd, ...rest) => {
    if (errorAt(fd)) throw errorAt(fd);
    return now(fd, ...rest);
  };
}
syncBuiltinESMExports();

process.on("message", (next) => {
  fault = next;
  process.send("spoilt");
});

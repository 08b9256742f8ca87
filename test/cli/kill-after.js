// Loaded with --import, it kills its process once KILL_AFTER objects have been stored, or files renamed.

import fs from "node:fs/promises";
import { syncBuiltinESMExports } from "node:module";

let left = Number(process.env.KILL_AFTER);

function count(owner, name) {
  const real = owner[name];
  owner[name] = async function (...args) {
    const result = await real.apply(this, args);
    if (--left === 0) process.kill(process.pid, "SIGKILL");
    return result;
  };
}

count(fs, "rename");
syncBuiltinESMExports();
count((await import("../../dist/client/direct/direct-pool.js")).DirectPool.prototype, "store");

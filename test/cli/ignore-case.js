// Loaded with --import, it makes relative paths behave as on a file system that ignores case.

import fs from "node:fs/promises";
import { syncBuiltinESMExports } from "node:module";

const fold = (arg) => (typeof arg === "string" && !arg.startsWith("/") ? arg.toLowerCase() : arg);

for (const name of ["lstat", "mkdir", "open", "rename", "rm", "stat"]) {
  const real = fs[name];
  fs[name] = (...args) => real(...args.map(fold));
}
syncBuiltinESMExports();

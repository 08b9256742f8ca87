import { spawnSync } from "node:child_process";

/** The `skip` option of a test that needs outside programs. In CI nothing is skipped, so a missing one fails the test. */
export function skipWithout(...programs) {
  const missing = programs.filter((program) => spawnSync("sh", ["-c", 'command -v "$0"', program]).status !== 0);
  return missing.length > 0 && !process.env.CI && `needs ${missing.join(", ")}`;
}

/** The `skip` option of a test that CI has no time for. */
export const skipUnlessLong = !process.env.STREWN_TEST_LONG && "part of npm run test:long";

/** The `skip` option of a test that mounts a file system. */
export function skipUnlessMounting() {
  return spawnSync("unshare", ["--mount", "true"]).status !== 0 && !process.env.CI && "needs the right to mount, on Linux";
}

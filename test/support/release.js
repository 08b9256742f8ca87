// The last release, built from the git history, for tests that run it beside this checkout.

import { execFile, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";

export const RELEASE_COMMIT = "3d2a36f";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** For a copy of the project that has no history of its own. */
const REPOSITORY = process.env.STREWN_GIT_DIR || ROOT;
// Within node_modules, so that the build finds this checkout's packages.
const CACHE = join(ROOT, "node_modules", ".cache", "strewn-release");
const FOLDER = join(CACHE, RELEASE_COMMIT);
const MISSING =
  `needs commit ${RELEASE_COMMIT} in the git history of ${REPOSITORY}; ` +
  "run git fetch --unshallow, or set STREWN_GIT_DIR to a full clone";

const run = promisify(execFile);
let building;

function hasHistory() {
  return spawnSync("git", ["-C", REPOSITORY, "cat-file", "-e", `${RELEASE_COMMIT}^{commit}`]).status === 0;
}

/** The `skip` option of a test that runs the release. In CI nothing is skipped, so a missing history fails the test. */
export function skipWithoutRelease() {
  return !existsSync(FOLDER) && !hasHistory() && !process.env.CI && MISSING;
}

/** The path of a file of the release, such as "dist/cli/main.js". The first call builds it, unless an earlier run has. */
export async function releasePath(file) {
  await (building ??= build());
  return join(FOLDER, file);
}

/** A module of the release. By default its public SDK. */
export async function importRelease(file = "dist/index.js") {
  return import(pathToFileURL(await releasePath(file)));
}

/** A build gets its name only when it is whole, so several processes may build at once. */
async function build() {
  if (existsSync(FOLDER)) return;
  if (!hasHistory()) throw new Error(`this test ${MISSING}`);
  mkdirSync(CACHE, { recursive: true });
  const cwd = mkdtempSync(join(CACHE, "building-"));
  const env = { ...process.env, PATH: join(ROOT, "node_modules", ".bin") + delimiter + process.env.PATH };
  try {
    await run("git", ["-C", REPOSITORY, "archive", "--output", join(cwd, "source.tar"), RELEASE_COMMIT]);
    await run("tar", ["-xf", "source.tar"], { cwd });
    rmSync(join(cwd, "source.tar"));
    await run("npm", ["run", "build:kernel"], { cwd, env });
    // Its types were checked when it was made, against the packages of that day.
    await run("tsc", ["--noCheck", "--declaration", "false"], { cwd, env });
    renameSync(cwd, FOLDER);
  } catch (error) {
    if (!existsSync(FOLDER)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

// The package as its users get it. `npm run test:long` adds the install from a git URL, which takes minutes.

import assert from "node:assert/strict";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { SERVER_NODE_FLAGS } from "../../dist/base/runtime.js";
import { launch, ROOT, scratch, succeeds } from "../cli/support.js";
import { TestCluster } from "../support/cluster.js";
import { skipUnlessLong } from "../support/tools.js";

const NOT_IN_A_CLONE = /^(node_modules|dist|coverage|\.git|\.strewn)$/;

function run(cwd, program, ...args) {
  // What `npm test` sets would point the inner npm at this project.
  const env = Object.fromEntries(
    Object.keys(process.env).flatMap((name) =>
      /^npm_(package|lifecycle|config_local_prefix)/.test(name) ? [[name, undefined]] : [],
    ),
  );
  return succeeds(launch(program, args, { cwd, env, timeout: 1_200_000 }));
}

/** Packing builds, which must not happen under the tests that run beside this one. */
function freshCopy(t) {
  const dir = scratch(t);
  cpSync(ROOT, dir, { recursive: true, filter: (path) => !NOT_IN_A_CLONE.test(relative(ROOT, path)) });
  return dir;
}

function newProject(t) {
  const program = readFileSync(new URL("program.ts", import.meta.url));
  return scratch(t, { "package.json": '{ "private": true, "type": "module" }', "program.ts": program });
}

/** With our versions of the dependencies npm finds them in its cache. It still installs only what the package declares. */
function pinVersions(project) {
  const lock = JSON.parse(readFileSync(join(ROOT, "package-lock.json"), "utf8"));
  writeFileSync(
    join(project, "package-lock.json"),
    JSON.stringify({ lockfileVersion: 3, packages: { ...lock.packages, "": {} } }),
  );
}

async function installAndUse(t, project, spec) {
  await run(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", spec);
  // It loads every command.
  await run(project, "npx", "--no", "--", "strewn", "--help");
  const { stdout } = await run(project, "npx", "--no", "strewn", "demo");
  assert.match(stdout, /and 7 nodes[^]*Every byte matches[^]*SHARE OF[^]*Every byte matches[^]*3 of 7 nodes are dead/);
  const tsc = join(ROOT, "node_modules/typescript/bin/tsc");
  await run(project, process.execPath, tsc, "--strict", "--module", "nodenext", "--target", "es2022", "program.ts");
  const cluster = await TestCluster.start({ t, nodes: 1, pools: { default: "x1" } });
  assert.equal(
    (await run(project, process.execPath, "program.js", cluster.address)).stdout,
    "hello world greeting:11 NOT_FOUND 0,7,0\n",
  );
}

test("installed from npm pack, the demo runs, and a TypeScript program compiles and runs", async (t) => {
  const [source, project] = [freshCopy(t), newProject(t)];
  symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
  const [{ filename, files }] = JSON.parse((await run(source, "npm", "pack", "--json")).stdout);
  assert.deepEqual(
    files.filter(({ path }) => /^(src|test)\/|^dist\/\./.test(path)),
    [],
  );
  // src/ is not packed, so a map must carry its source.
  const maps = files.filter(({ path }) => path.endsWith(".map"));
  assert.ok(maps.length > 0);
  for (const { path } of maps) assert.ok(JSON.parse(readFileSync(join(source, path), "utf8")).sourcesContent?.[0], path);
  pinVersions(project);
  await installAndUse(t, project, join(source, filename));
});

test("and so from a git URL", { skip: skipUnlessLong }, async (t) => {
  const source = freshCopy(t);
  await run(source, "git", "init", "-q");
  await run(source, "git", "add", "-A");
  await run(source, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "All");
  await installAndUse(t, newProject(t), `git+${pathToFileURL(source)}`);
});

test("the image runs its servers with the same flags as strewn dev", () => {
  const entryPoint = JSON.parse(/^ENTRYPOINT (.*)/m.exec(readFileSync(join(ROOT, "Dockerfile"), "utf8"))[1]);
  assert.deepEqual(entryPoint.slice(1, -1), SERVER_NODE_FLAGS);
});

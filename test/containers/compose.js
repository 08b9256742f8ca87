import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PROJECT = "strewn-test";
const ENGINE_LABEL = process.env.STREWN_TEST_ENGINE;
const NO_ENGINE = "needs a private Docker engine: run it under .ci/with-engine";

export const NETWORK = `${PROJECT}_default`;
export const skipWithoutEngine = !ENGINE_LABEL && !process.env.CI && NO_ENGINE;

export async function docker(...args) {
  return (await promisify(execFile)("docker", args, { timeout: 120_000, maxBuffer: 1 << 26 })).stdout.trim();
}

/** These tests kill containers, and testcontainers turns to any engine that it can find if the one named fails. */
async function testcontainersOnOwnEngine() {
  assert.ok(ENGINE_LABEL && process.env.DOCKER_HOST, NO_ENGINE);
  assert.ok(JSON.parse(await docker("info", "--format", "{{json .Labels}}")).includes(ENGINE_LABEL), "docker has another engine");
  // A .testcontainers.properties in the home folder would outrank DOCKER_HOST.
  process.env.HOME = dirname(process.env.DOCKER_CONFIG);
  const testcontainers = await import("testcontainers");
  const { info } = await testcontainers.getContainerRuntimeClient();
  assert.ok(info.containerRuntime.labels.includes(ENGINE_LABEL), "testcontainers has another engine");
  return testcontainers;
}

/** Starts docker-compose.yml, and resolves when every container is healthy. */
export async function composeUp(environment) {
  const { DockerComposeEnvironment, Wait } = await testcontainersOnOwnEngine();
  const started = await new DockerComposeEnvironment(ROOT, "docker-compose.yml")
    .withProjectName(PROJECT)
    .withEnvironment({ ...environment, COMPOSE_HTTP_TIMEOUT: "240" })
    .withDefaultWaitStrategy(Wait.forHealthCheck())
    .withStartupTimeout(240_000)
    .up();
  const rows = await docker("ps", "--format", '{{.Label "com.docker.compose.service"}} {{.ID}}');
  return {
    /** Container ids by service. */
    ids: Object.fromEntries(rows.split("\n").map((row) => row.split(" "))),
    down: (options) => started.down({ timeout: 15_000, ...options }),
  };
}

export async function inspect(id) {
  return JSON.parse(await docker("inspect", id))[0];
}

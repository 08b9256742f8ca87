import assert from "node:assert/strict";
import { test } from "node:test";
import { launch, succeeds } from "../cli/support.js";
import { skipUnlessMounting, skipWithout } from "../support/tools.js";

const dist = (file) => JSON.stringify(new URL(`../../dist/${file}.js`, import.meta.url).href);
/** In its own network, packets to 10.77.0.2 vanish. It prints what would keep it alive once it has closed its client. */
const SET_UP = `ip link set lo up; ip link add near type veth peer name far; ip link set near up; ip link set far up
  ip address add 10.77.0.1/24 dev near; ip neighbour add 10.77.0.2 lladdr 02:00:00:00:00:02 dev near; exec "$@"`;
const PROGRAM = `
  import { connect } from ${dist("index")};
  import { serve, unary } from ${dist("rpc/server")};
  import { DISCOVERY, service } from ${dist("rpc/services")};
  const handlers = { Describe: unary(() => ({ role: "gateway" })) };
  const server = await serve("127.0.0.1:0", {}, [{ definition: service(DISCOVERY), handlers }]);
  const cluster = await connect([server.address, "10.77.0.2:7400"], { timeoutMs: 60_000 });
  await cluster.listPools().catch(() => undefined);
  await cluster.close();
  await server.stop();
  setTimeout(() => (console.log(process.getActiveResourcesInfo().join()), process.exit(1)), 20_000).unref();`;

test(
  "a program ends once it has closed its client, though one of its hosts is gone",
  { skip: skipWithout("ip") || skipUnlessMounting() },
  async () => {
    const node = [process.execPath, "--input-type=module", "--eval", PROGRAM];
    assert.equal((await succeeds(launch("unshare", ["--net", "sh", "-ec", SET_UP, "sh", ...node]))).stdout, "");
  },
);

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { probeNode } from "../../dist/coordinator/term.js";
import { serve, unary } from "../../dist/rpc/server.js";
import { BLOCKS, service } from "../../dist/rpc/services.js";

test("the coordinator's call back to a new node bears a connection that is reset, and names an address that always is", async (t) => {
  const node = await serve("127.0.0.1:0", {}, [{ definition: service(BLOCKS), handlers: { Ping: unary(() => ({})) } }]);
  t.after(node.stop);
  let resets = 1;
  const relay = createServer((near) => {
    if (resets-- > 0) return near.resetAndDestroy();
    const far = connect(Number(node.address.split(":")[1]), "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      from.on("error", () => to.destroy()).pipe(to);
  }).listen(0, "127.0.0.1");
  t.after(() => relay.close());
  await once(relay, "listening");
  const probe = () => probeNode(`127.0.0.1:${relay.address().port}`, "id", {});
  assert.equal(await probe(), undefined);
  resets = Infinity;
  assert.match(await probe(), /cannot reach/);
});

// One process of the overload benchmark. Each message is a load to run, and is answered with the outcomes of its puts.
import { setMaxListeners } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { range } from "../../dist/coding/lists.js";
import { connect } from "../../dist/index.js";
import { bytesFor } from "../support/data.js";

const VALUE = bytesFor("value", 16 << 10);

process.on("disconnect", () => process.exit());
process.on("message", async ({ address, clients, depth, startAt, endAt }) => {
  const clusters = await Promise.all(range(clients).map(() => connect(address)));
  await delay(startAt - Date.now());
  const signal = AbortSignal.timeout(Math.max(0, endAt - Date.now()));
  setMaxListeners(0, signal);
  const outcomes = { ok: 0 };
  const loop = async (pool) => {
    while (!signal.aborted) {
      const outcome = await pool.put(`key${Math.random()}`, VALUE, { signal }).then(
        () => "ok",
        ({ code }) => code,
      );
      if (Date.now() <= endAt && outcome !== "ABORTED") outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
  };
  await Promise.all(clusters.flatMap((cluster) => range(depth).map(() => loop(cluster.pool("default")))));
  await Promise.all(clusters.map((cluster) => cluster.close()));
  process.send(outcomes);
});
process.send("ready");

import { once } from "node:events";
import { connect, createServer } from "node:net";

const TICK_MS = 10;

/**
 * A relay on loopback whose connections share `bytesPerSecond` each way. The kernel's buffers before it hold megabytes, so it is
 * also a link with a long queue. Set `bytesPerSecond` to 0 to have it fall silent.
 */
export async function slowLink(target, bytesPerSecond) {
  const [host, port] = target.split(":");
  /** For each way, the pairs of sockets in the order of their turns. */
  const ways = [new Set(), new Set()];
  const server = createServer((near) => {
    const far = connect(Number(port), host);
    for (const [at, [from, to]] of [
      [near, far],
      [far, near],
    ].entries()) {
      const pair = { from, to };
      ways[at].add(pair);
      from.setNoDelay().on("error", () => to.destroy());
      from.on("readable", () => undefined).on("close", () => (ways[at].delete(pair), to.end()));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  let tickedAt = performance.now();
  const timer = setInterval(() => {
    const now = performance.now();
    for (const pairs of ways) pass(pairs, Math.floor((link.bytesPerSecond * (now - tickedAt)) / 1000));
    tickedAt = now;
  }, TICK_MS);
  const link = {
    address: `127.0.0.1:${server.address().port}`,
    bytesPerSecond,
    close() {
      clearInterval(timer);
      server.close();
      for (const pairs of ways) for (const { from } of pairs) from.destroy();
    },
  };
  return link;
}

function pass(pairs, bytes) {
  for (const pair of [...pairs]) {
    const { from, to } = pair;
    if (bytes === 0) return;
    const chunk = to.writableNeedDrain ? null : from.read(Math.min(bytes, from.readableLength));
    if (!chunk) continue;
    to.write(chunk);
    bytes -= chunk.length;
    pairs.delete(pair);
    pairs.add(pair);
  }
}

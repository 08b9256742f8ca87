// Forwards loopback connections to each address given, holding all bytes for a time each way. Tells its parent its addresses.
import { once } from "node:events";
import { connect, createServer } from "node:net";

const HELD_BYTES_MAX = 16 << 20;
const [delayMs, ...targets] = process.argv.slice(2);

function forward(from, to) {
  let heldBytes = 0;
  from
    .setNoDelay()
    .on("error", () => to.destroy())
    .on("close", () => to.destroy());
  from.on("data", (chunk) => {
    if ((heldBytes += chunk.length) > HELD_BYTES_MAX) from.pause();
    const send = () => to.write(chunk, () => (heldBytes -= chunk.length) <= HELD_BYTES_MAX && from.resume());
    if (Number(delayMs) > 0) setTimeout(send, Number(delayMs));
    else send();
  });
}

const addresses = [];
for (const target of targets) {
  const [host, port] = target.split(":");
  const server = createServer((near) => {
    const far = connect(Number(port), host);
    forward(near, far);
    forward(far, near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  addresses.push(`127.0.0.1:${server.address().port}`);
}
process.on("disconnect", () => process.exit()).send(addresses);

// Sends pages over links that a server ends in mid-flow, again and again. Run as "server", it is that server.
import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { Link } from "../../dist/rpc/pages/link.js";
import { serve } from "../../dist/rpc/server.js";
import { BLOCKS, EXCHANGE_PATH, replyCodec, service } from "../../dist/rpc/services.js";

const LINKS = 300;
/** 25 MB, which a link queues even for a server that is slow to answer. */
const TURNS_MAX = 32;
const PAGE = Buffer.alloc(300_000, 1);

async function runServer() {
  let calls = 0;
  const exchange = (call) => {
    const number = calls++;
    if (number % 3 === 0) throw new Error("refused at once");
    let messagesLeft = number % 7;
    const onMessage = () => {
      if (number % 3 === 1) call.send(replyCodec, { replies: [{ page: PAGE }] }, () => undefined);
      if (messagesLeft-- === 0) call.end(new Error("refused later"));
    };
    call.listen({ onMessage, onHalfClose() {}, onClose() {} });
  };
  const services = [{ definition: service(BLOCKS), handlers: {}, bareHandlers: { [EXCHANGE_PATH]: exchange } }];
  process.send((await serve("127.0.0.1:0", {}, services)).address);
  process.on("disconnect", () => process.exit());
}

async function sendUntilRefused(address) {
  const link = new Link({ nodeId: "node", address, security: {}, map: () => ({ epoch: 1 }), isSick: () => false, onEpoch() {} });
  let refusal;
  const calls = [];
  for (let turn = 0; !refusal && turn < TURNS_MAX; turn++) {
    for (let count = 0; count <= turn % 8; count++) {
      const prepare = { page: { bytes: count % 3 ? PAGE : PAGE.subarray(0, 100) } };
      calls.push(link.call({ name: "block", prepare }).catch((error) => (refusal ??= error)));
    }
    await delay(turn % 3);
  }
  await Promise.all(calls);
  link.close();
  return refusal?.message;
}

async function runClient() {
  const server = fork(new URL(import.meta.url), ["server"]);
  const [address] = await once(server, "message");
  const outcomes = new Set();
  for (let count = 0; count < LINKS; count += 3) {
    for (const outcome of await Promise.all([address, address, address].map(sendUntilRefused))) outcomes.add(outcome);
  }
  console.log([...outcomes].sort().join());
  server.disconnect();
}

await (process.argv[2] === "server" ? runServer() : runClient());

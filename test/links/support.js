import { createSocket } from "node:dgram";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { OBJECTS, VOLUMES } from "../../dist/client/remote/messages.js";
import { AdmissionQueue } from "../../dist/gateway/admission-queue.js";
import { CallContext, STREAM_WINDOW_BYTES } from "../../dist/gateway/grpc/call-context.js";
import { receivePut } from "../../dist/gateway/grpc/put.js";
import { serve, unary } from "../../dist/rpc/server.js";
import { DISCOVERY, service } from "../../dist/rpc/services.js";
import { toStatus } from "../../dist/rpc/status.js";

const VOLUME = { handle: { id: "id" }, info: { name: "disk", size: 1 << 30, pageSize: 512, blockSize: 1024 } };

/**
 * A gateway's server, queues and transfers, with the map `stored` in place of a cluster. A put's key is there from its
 * admission on, and a volume's writes are there by offset.
 * A get of the key "endless" never ends, and one of "whole" sends a single message, as the first release does.
 */
export async function startGatewayOnMap(t, { security = {}, queueLimits } = {}) {
  const stored = new Map();
  const getsByConnection = {};
  const limits = { name: "calls", bytesMax: 1 << 30, waitingBytesMax: 1 << 30, ...queueLimits };
  const queues = Object.fromEntries(["short", "uploads", "downloads"].map((name) => [name, new AdmissionQueue(limits)]));
  const put = async (key, source) => {
    stored.set(key, undefined);
    stored.set(key, source instanceof Uint8Array ? source : await buffer(source));
    return { key, size: stored.get(key).length };
  };
  const streaming = (handle) => (call) => {
    const context = Object.assign(new CallContext(call, { timeoutMs: 1000 }, queues), { pool: () => ({ put }) });
    handle(context, call).then(
      () => call.end(),
      (error) => call.emit("error", toStatus(error)),
    );
  };
  const objects = {
    PutWithProgress: streaming(async (context, call) => context.send({ info: await receivePut(context, call) })),
    Get: streaming(async (context, call) => {
      const [{ key }, peer] = [call.request, call.getPeer()];
      getsByConnection[peer] = (getsByConnection[peer] ?? 0) + 1;
      const data = stored.get(key);
      const info = { key, size: data?.length };
      if (key === "endless") return Promise.all([context.send({ info }), once(context.signal, "abort")]);
      if (key === "whole") return context.send({ info, data });
      await queues.downloads.run(context, { bytes: data.length }, () => context.sendData(data, { info }));
    }),
  };
  const volumes = {
    Open: unary(() => VOLUME),
    Write: unary(({ offset, data }) => (stored.set(offset, data), {})),
    Read: streaming((context, { request }) => context.sendData(stored.get(request.offset))),
  };
  const services = [
    { definition: service(DISCOVERY), handlers: { Describe: unary(() => ({ role: "gateway" })) } },
    { definition: service(OBJECTS), handlers: objects },
    { definition: service(VOLUMES), handlers: volumes },
  ];
  const options = { messageBytesMax: 5 << 20, streamWindowBytes: STREAM_WINDOW_BYTES };
  const { address, stop } = await serve("127.0.0.1:0", security, services, options);
  t.after(stop);
  return { address, stored, getsByConnection };
}

/** A name server on loopback. `records` has each name's IPv4 address, or "hang". `asked` lists the names of IPv4 queries. */
export async function startNameServer(records, port = 0) {
  const asked = [];
  const socket = createSocket("udp4").on("message", (query, from) => {
    const labels = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
    const [name, isIpv4] = [labels.join(".").toLowerCase(), query.readUInt16BE(at + 1) === 1];
    if (isIpv4) asked.push(name);
    const record = records[name];
    if (record === "hang") return;
    const answer = record && isIpv4 ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, ...record.split(".").map(Number)] : [];
    const head = [query[0], query[1], 0x81, record ? 0x80 : 0x83, 0, 1, 0, answer.length > 0 ? 1 : 0, 0, 0, 0, 0];
    socket.send(Buffer.from([...head, ...query.subarray(12, at + 5), ...answer]), from.port, from.address);
  });
  await once(socket.bind(port, "127.0.0.1").unref(), "listening");
  return { address: `127.0.0.1:${socket.address().port}`, asked, close: () => socket.close() };
}

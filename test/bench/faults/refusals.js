// What a refused request costs a server: the longest turn of its event loop, and the growth of its peak memory.
// Each request meets a fresh process, so that none finds memory or compiled code that an earlier one left.
import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { startServer } from "../../gateway/support.js";
import { answerTo, ROOT, S3Fixture } from "../../s3/support.js";
import { TestCluster } from "../../support/cluster.js";
import { until } from "../../support/wait.js";
import { rawCall, repeated } from "../../support/wire.js";
import { figure, memoryMib, MIB, printTable } from "../measure.js";
import { REQUESTS } from "../refusals/requests.js";

const HOLD_MS_MAX = 100;
const MEMORY_RATIO_MAX = 10;
/** V8's young generation grows to this in any busy moment. */
const UNCOUNTED_MIB = 48;
/** A server goes on reading a request that it has answered. */
const AFTERMATH_MS = 200;
const ENV = {
  NODE_OPTIONS: `--import=${new URL("../refusals/probe.js", import.meta.url)}`,
  STREWN_S3_ACCESS_KEY: ROOT.accessKey,
  STREWN_S3_SECRET_KEY: ROOT.secretKey,
};

const fillTo = (piece, bytes) => repeated(piece, Math.max(1, Math.floor(bytes / Buffer.byteLength(piece))));
const fillOnce = (piece) => Buffer.from(piece);

/** Resolves to the answer, in short. */
async function send(server, request) {
  if (request.method) {
    const { outgoing } = new S3Fixture().open(request.method, request.target, { ...request, endpoint: `http://${server.s3}` });
    // Such a body is in chunks already.
    if (request.headers["transfer-encoding"]) outgoing.flushHeaders();
    outgoing.chunkedEncoding = false;
    const { status, code } = await answerTo(outgoing.end(request.body));
    return `${status} ${code ?? ""}`;
  }
  if (request.port) {
    const [host, port] = server[request.port].split(":");
    const socket = connect(port, host).on("error", () => undefined);
    const [[answer]] = await Promise.all([once(socket, "data"), new Promise((resolve) => socket.write(request.bytes, resolve))]);
    await delay(AFTERMATH_MS).then(() => socket.destroy());
    return String(answer).split(" ")[1];
  }
  const session = connectHttp2(`http://${server.address}`, { maxSessionMemory: 100 }).on("error", () => undefined);
  const { code, bytes } = await rawCall(session, request.path, request.body, { "strewn-node": server.id, ...request.headers });
  await delay(AFTERMATH_MS).then(() => session.destroy());
  assert.ok(code > 0 || bytes > 0, `${request.body.length} bytes to ${request.path} were not refused`);
  return code > 0 ? `gRPC ${code}` : "each refused";
}

async function longestTurnMs(server) {
  server.process.send("look");
  return (await once(server.process, "message"))[0].longestMs;
}

async function measure(server, request) {
  const { pid } = server.process;
  // Resets the peak.
  writeFileSync(`/proc/${pid}/clear_refs`, "5");
  const before = memoryMib(pid);
  await longestTurnMs(server);
  const answer = await send(server, request);
  return { answer, holdMs: await longestTurnMs(server), mib: Math.max(0, memoryMib(pid, "VmHWM") - before) };
}

async function startFresh(cluster, role) {
  const any = cluster.address.replace(/\d+$/, "0");
  const folder = ["--dir", join(cluster.dir, "fresh")];
  const joined = ["--coordinator", cluster.address];
  const flags = { node: [...folder, ...joined], coordinator: folder, gateway: [...joined, "--s3-listen", any] }[role];
  const server = await startServer([role, "--listen", any, "--http-listen", any, ...flags], ENV);
  const idOf = async () => (await cluster.client.status()).nodes.findLast(({ address }) => address === server.address)?.id;
  return Object.assign(server, { id: role === "node" ? await until("the node is known", idOf) : "" });
}

export default async function (compare) {
  const rows = [];
  for (const [role, requests] of Object.entries(REQUESTS)) {
    const cluster = await TestCluster.start({ nodes: 1, pools: { default: "x1" } });
    const worst = { short: 0, long: 0 };
    try {
      for (const [name, make] of Object.entries(requests)) {
        const server = await startFresh(cluster, role);
        try {
          const short = await measure(server, make(fillOnce));
          const request = make(fillTo);
          const sentMib = ((request.body ?? request.bytes ?? "").length + (request.target ?? "").length) / MIB;
          const { answer, holdMs, mib } = await measure(server, request);
          const isCheap = holdMs < HOLD_MS_MAX && mib < Math.max(MEMORY_RATIO_MAX * sentMib, UNCOUNTED_MIB);
          if (!isCheap) process.exitCode = 1;
          rows.push([role, name, answer, ...[sentMib, holdMs, mib].map(figure), isCheap ? "yes" : "NO"]);
          Object.assign(worst, { short: Math.max(worst.short, short.holdMs), long: Math.max(worst.long, holdMs) });
        } finally {
          await server.kill();
        }
      }
    } finally {
      await cluster.stop();
    }
    compare(`longest turn of a ${role}, for a first short refused request and for the costliest`, "ms", worst.short, worst.long);
  }
  printTable(["Server", "Request", "Answer", "MiB sent", "Longest turn, ms", "Memory, MiB", "Cheap"], rows);
}

// The peak resident memory of a gateway that takes 8 large uploads while another client has stopped reading. Needs Linux.
// node test/bench/s3-memory.js [MiB for each upload]
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { startServer } from "../gateway/support.js";
import { MiB, ROOT, sdkClient } from "../s3/support.js";
import { TestCluster } from "../support/cluster.js";
import { bytesFor } from "../support/data.js";

const UPLOADS = 8;
const TARGET_MIB = 300;
const Bucket = "default";
const sizeMiB = Number(process.argv[2] ?? 256);
assert.ok(Number.isInteger(sizeMiB) && sizeMiB > 0, "give the size of each upload as a whole number of MiB");
const chunks = Array(sizeMiB).fill(bytesFor("memory", MiB));
const etag = `"${chunks.reduce((md5, chunk) => md5.update(chunk), createHash("md5")).digest("hex")}"`;

function peakMiB(pid) {
  return Math.ceil(/VmHWM:\s*(\d+) kB/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024);
}

async function measure(cluster, gateway) {
  const s3 = sdkClient(`http://${gateway.s3}`);
  await cluster.pool(Bucket).put("unread", Readable.from(chunks));
  const idle = peakMiB(gateway.process.pid);
  const { Body: unread } = await s3.getObject({ Bucket, Key: "unread" });
  const put = (_, index) =>
    s3.putObject({ Bucket, Key: `upload${index}`, Body: Readable.from(chunks), ContentLength: sizeMiB * MiB });
  for (const { ETag } of await Promise.all(Array.from({ length: UPLOADS }, put))) assert.equal(ETag, etag);
  const peak = peakMiB(gateway.process.pid);
  unread.on("error", () => undefined).destroy();
  s3.destroy();
  console.log(`${UPLOADS} uploads of ${sizeMiB} MiB to a 4+2 pool on 7 nodes, and a client that has stopped reading`);
  console.log(`the gateway's peak resident memory: ${peak} MiB (idle: ${idle} MiB; target: under ${TARGET_MIB} MiB)`);
  if (peak >= TARGET_MIB) process.exitCode = 1;
}

const cluster = await TestCluster.start();
let gateway;
try {
  const flags = ["--coordinator", cluster.address, "--listen", "127.0.0.1:0", "--s3-listen", "127.0.0.1:0"];
  gateway = await startServer(["gateway", ...flags], {
    STREWN_S3_ACCESS_KEY: ROOT.accessKey,
    STREWN_S3_SECRET_KEY: ROOT.secretKey,
  });
  await measure(cluster, gateway);
} finally {
  await gateway?.kill();
  await cluster.stop();
}

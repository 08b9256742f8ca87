// Streams this many GiB in and out, checks them, and prints what that cost.
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { connect } from "../../dist/index.js";
import { bytesFor } from "../support/data.js";
import { GIB, memoryMib, MIB, secondsOf } from "./measure.js";

const [address, gib] = process.argv.slice(2);
const cluster = await connect(address);
const pool = cluster.pool("default");
const checksums = { put: 0, get: 0 };

async function* source() {
  const chunk = bytesFor("stream", MIB);
  for (let index = 0; index < (gib * GIB) / MIB; index++) {
    chunk.writeUInt32BE(index);
    checksums.put = crc32(chunk, checksums.put);
    yield chunk;
  }
}

const put = await secondsOf(() => pool.put("stream", source()));
const get = await secondsOf(async () => {
  for await (const chunk of await pool.stream("stream")) checksums.get = crc32(chunk, checksums.get);
});
await cluster.close();
assert.equal(checksums.get, checksums.put);
console.log(
  JSON.stringify({
    "put, s a GiB": put / gib,
    "get, s a GiB": get / gib,
    "the client's peak memory, MiB": memoryMib(process.pid, "VmHWM"),
  }),
);

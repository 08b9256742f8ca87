import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { PassThrough } from "node:stream";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import fc from "fast-check";
import { leaseBuffer } from "../../dist/base/buffers.js";
import { MessageReader, writeMessage } from "../../dist/rpc/pages/message-stream.js";
import { replyCodec } from "../../dist/rpc/services.js";
import { bytesFor } from "../support/data.js";

test("messages arrive as protobuf encodes them, however their stream is cut", () => {
  const sizes = fc.array(fc.constantFrom(0, 1, 16_383, 16_384, 200_000), { maxLength: 3 });
  const cuts = fc.array(fc.constantFrom(1, 4, 5, 6, 999, 16_384, 500_000), { minLength: 1 });
  const property = fc.property(fc.array(sizes, { minLength: 1, maxLength: 4 }), cuts, (batches, lengths) => {
    const messages = batches.map((batch) => ({ replies: batch.map((size, id) => ({ id, page: bytesFor(id, size) })) }));
    const stream = new PassThrough({ highWaterMark: 8 << 20 });
    for (const message of messages) writeMessage(stream, replyCodec, message, () => undefined);
    // From Node 26 on, a read gives only one of the buffers that wait.
    const parts = [];
    for (let part; (part = stream.read());) parts.push(part);
    const wire = Buffer.concat(parts);
    const received = [];
    const reader = new MessageReader(leaseBuffer, (message) => received.push(message));
    for (let at = 0, turn = 0; at < wire.length; turn++) reader.read(wire.subarray(at, (at += lengths[turn] ?? 16_384)));
    assert.deepEqual(received, messages.map(replyCodec.encode));
  });
  fc.assert(property, { seed: 1994 });
});

test("links that are refused while they send pages report why, and leave the heap sound", async () => {
  // glibc then overwrites what is freed, so that a later use of it soon crashes.
  const env = { ...process.env, MALLOC_PERTURB_: "165" };
  const program = fileURLToPath(new URL("refused-links.js", import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [program], { env, timeout: 300_000 });
  assert.equal(stdout, "refused at once,refused later\n");
});

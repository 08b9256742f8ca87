// However a stream is cut up, paused and paced, its reader gets the messages that a plain split of the whole would give.
import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { paceMessages } from "../../../dist/rpc/paced-stream.js";
import { MESSAGE_BYTES_MAX, MessageReader, OversizedMessage } from "../../../dist/rpc/pages/message-stream.js";
import { framed } from "../../support/wire.js";

const WORDS = [0, MESSAGE_BYTES_MAX, MESSAGE_BYTES_MAX + 1, 2 ** 32 - 1].map((length) =>
  Buffer.from(length.toString(16).padStart(10, "0"), "hex"),
);
/** Longer than any message that these inputs hold in full. */
const LEASE_BYTES_MAX = 1 << 15;

function split(bytes) {
  const messages = [];
  for (let at = 0; at < bytes.length;) {
    if (at + 5 > bytes.length) return { messages, end: "cut off" };
    const length = bytes.readUInt32BE(at + 1);
    if (bytes[at] !== 0) return { messages, end: "compressed" };
    if (length > MESSAGE_BYTES_MAX) return { messages, end: "oversized" };
    if (at + 5 + length > bytes.length) return { messages, end: "cut off" };
    messages.push(bytes.subarray(at + 5, (at += 5 + length)));
  }
  return { messages, end: "whole" };
}

export default async function (dice) {
  const sound = Buffer.concat(
    dice.oneIn(20) ? dice.some(600, () => framed(dice.bytes(1))) : dice.some(6, () => framed(dice.bytes(100))),
  );
  const bytes = dice.oneIn(4) ? sound : dice.mutated(sound, WORDS);
  const messages = [];
  let end;
  const stream = new Readable({ read: () => undefined });
  const take = (length) => ({ bytes: Buffer.alloc(Math.min(length, LEASE_BYTES_MAX)) });
  const reader = new MessageReader(take, (message) => {
    assert.ok(!stream.isPaused(), "a reader that has paused gets no message");
    messages.push(Buffer.from(message));
    if (dice.oneIn(messages.length < 8 ? 3 : 400)) setImmediate(stream.pause().resume.bind(stream));
  });
  stream.close = () => (end ??= "reset");
  paceMessages(stream);
  stream.on("data", (chunk) => {
    try {
      if (!end) reader.read(chunk);
    } catch (error) {
      if (!(error instanceof OversizedMessage) && !error.message.includes("compressed")) throw error;
      end = error instanceof OversizedMessage ? "oversized" : "compressed";
    }
  });
  const pieces = dice.pieces(bytes);
  for (const piece of pieces) {
    stream.push(piece);
    if (dice.oneIn(30)) await new Promise(setImmediate);
  }
  stream.push(null);
  await finished(stream).catch(() => assert.ok(pieces.length > 1024, "only a message in very many fragments is reset"));
  const expected = split(bytes);
  end ??= reader.isInMessage ? "cut off" : "whole";
  assert.deepEqual(messages, end === "reset" ? expected.messages.slice(0, messages.length) : expected.messages);
  if (end !== "reset") assert.equal(end, expected.end);
  return end === "whole";
}

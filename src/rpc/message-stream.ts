// gRPC's messages on a bare HTTP/2 stream. Pages travel this way, since grpc-js copies each message that it sends.

import type { Http2Stream } from "node:http2";
import type protobuf from "protobufjs";
import { takeBuffer } from "../base/buffers.js";
import { noteGarbage } from "../base/runtime.js";

export const MESSAGE_BYTES_MAX = 16 << 20;
/** A flag for compression, and the length. */
const PREFIX_BYTES = 5;
/** A shorter field costs less to copy than to write on its own. */
const UNCOPIED_BYTES_MIN = 16 << 10;

/** One step of protobufjs's writer. */
interface WriteStep {
  fn(value: unknown, target: Buffer, at: number): void;
  len: number;
  val: unknown;
  next?: WriteStep;
}

export class OversizedMessage extends Error {}

/** Large byte fields are not copied, so they must stay as they are until `onSent`. */
export function writeMessage(stream: Http2Stream, writer: protobuf.Writer, onSent: (error?: Error | null) => void): void {
  const first = (writer.head as WriteStep).next;
  const isUncopied = ({ len, val }: WriteStep): boolean => len >= UNCOPIED_BYTES_MIN && val instanceof Uint8Array;
  let copied = PREFIX_BYTES + writer.len;
  if (writer.len >= UNCOPIED_BYTES_MIN) for (let step = first; step; step = step.next) if (isUncopied(step)) copied -= step.len;
  const buffer = Buffer.allocUnsafe(copied);
  buffer[0] = 0;
  buffer.writeUInt32BE(writer.len, 1);
  noteGarbage(copied);
  stream.cork();
  let start = 0;
  for (let step = first, at = PREFIX_BYTES; step; step = step.next) {
    if (isUncopied(step)) {
      stream.write(buffer.subarray(start, at));
      stream.write(step.val);
      start = at;
    } else {
      step.fn(step.val, buffer, at);
      at += step.len;
    }
  }
  stream.write(start === 0 ? buffer : buffer.subarray(start), onSent);
  stream.uncork();
}

/** Puts messages together from a stream's chunks. */
export class MessageReader {
  private readonly prefix = Buffer.alloc(PREFIX_BYTES);
  /** The prefix, then the message. */
  private target: Buffer = this.prefix;
  private filled = 0;

  /** A message that `isOwn` is in a taken buffer, rather than a part of a chunk. */
  constructor(private readonly onMessage: (message: Buffer, isOwn: boolean) => void) {}

  /** After it has thrown, the stream must end. */
  read(chunk: Buffer): void {
    noteGarbage(chunk.length);
    for (let at = 0; at < chunk.length;) {
      const count = Math.min(this.target.length - this.filled, chunk.length - at);
      this.target.set(count === chunk.length ? chunk : chunk.subarray(at, at + count), this.filled);
      at += count;
      if ((this.filled += count) < this.target.length) return;
      this.filled = 0;
      const { prefix, target } = this;
      if (target !== prefix) {
        this.target = prefix;
        this.onMessage(target, true);
        continue;
      }
      const length = prefix.readUInt32BE(1);
      if (prefix[0] !== 0) throw new Error("this call takes no compressed messages");
      if (length > MESSAGE_BYTES_MAX)
        throw new OversizedMessage(`a message has at most ${MESSAGE_BYTES_MAX} bytes, not ${length}`);
      if (at + length <= chunk.length) this.onMessage(chunk.subarray(at, (at += length)), false);
      else this.target = takeBuffer(length);
    }
  }
}

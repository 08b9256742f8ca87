// Stands between a call's HTTP/2 stream and its reader. One chunk can hold 13,000 messages, which grpc-js would all inflate
// and decode at once, and it would keep each of a message's fragments, however small.

import { constants, type ServerHttp2Stream } from "node:http2";
import { sliceOfThisTurn, type TimeSlice } from "../base/pacing.js";
import { PREFIX_BYTES } from "./pages/message-stream.js";

/** Beyond the first 1,024, a message's fragments must average this. No network cuts it so fine. */
const FRAGMENT_BYTES_MIN = 64;
const FREE_FRAGMENTS = 1024;

/** Finds where gRPC's messages end, and keeps none of their bytes. */
class Boundaries {
  /** Of the message under way, its prefix included. */
  private bytes = 0;
  private fragments = 0;
  private length = 0;

  get isBetweenMessages(): boolean {
    return this.bytes === 0;
  }

  get isTooFragmented(): boolean {
    return this.fragments > FREE_FRAGMENTS + this.bytes / FRAGMENT_BYTES_MIN;
  }

  /** Moves to the end of the message or of the chunk, and returns where that is. */
  advance(chunk: Buffer, at: number): number {
    this.fragments++;
    for (; this.bytes < PREFIX_BYTES; at++) {
      if (at === chunk.length) return at;
      // The first byte is a flag.
      if (this.bytes++ > 0) this.length = this.length * 256 + chunk[at];
    }
    const count = Math.min(PREFIX_BYTES + this.length - this.bytes, chunk.length - at);
    this.bytes += count;
    if (this.bytes === PREFIX_BYTES + this.length) this.bytes = this.fragments = this.length = 0;
    return at + count;
  }
}

/**
 * From now on a "data" event ends with a message at the latest, so a reader that pauses is given no further one.
 * Once a turn of the event loop has had its time, each stream gets one message in it.
 */
export function paceMessages(stream: ServerHttp2Stream): void {
  const emit: (event: string | symbol, ...args: unknown[]) => boolean = stream.emit.bind(stream);
  const boundaries = new Boundaries();
  /** The turn in which it last got a message. */
  let servedIn: TimeSlice | undefined;
  let resting: NodeJS.Immediate | undefined;

  const rest = (): void => {
    stream.pause();
    resting ??= setImmediate(() => {
      resting = undefined;
      stream.resume();
    });
  };

  const deliver = (chunk: Buffer): boolean => {
    for (let at = 0; at < chunk.length && !stream.destroyed;) {
      const turn = sliceOfThisTurn();
      if (servedIn === turn && turn.isOver && !stream.isPaused()) rest();
      if (stream.isPaused()) return (stream.unshift(chunk.subarray(at)), true);
      const end = boundaries.advance(chunk, at);
      if (boundaries.isTooFragmented) return (reset(stream), true);
      if (boundaries.isBetweenMessages) servedIn = turn;
      // A call that has its answer is read only to let the client finish.
      if (!stream.writableEnded) emit("data", end - at === chunk.length ? chunk : chunk.subarray(at, end));
      at = end;
    }
    return true;
  };

  stream.emit = (event: string | symbol, ...args: unknown[]): boolean =>
    event === "data" ? deliver(args[0] as Buffer) : emit(event, ...args);
}

/** gRPC clients report this code as `RESOURCE_EXHAUSTED`. Only a destroyed stream's frames are dropped without a call to JavaScript. */
function reset(stream: ServerHttp2Stream): void {
  stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
  stream.destroy();
}

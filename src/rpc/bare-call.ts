import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import { status, type StatusObject } from "@grpc/grpc-js";
import type protobuf from "protobufjs";
import { messageOf } from "../base/errors.js";
import { MessageReader, OversizedMessage, writeMessage } from "./message-stream.js";
import { toStatus, trailersOf } from "./status.js";

export interface CallListener {
  /** If it throws, the call ends. */
  onMessage(message: Buffer, isOwn: boolean): void;
  /** The client will send no more. */
  onHalfClose(): void;
  onClose(): void;
}

/** The server's side of a streaming gRPC call that it serves on the HTTP/2 stream itself. */
export class BareCall {
  private outcome: Partial<StatusObject> | undefined;

  constructor(
    readonly stream: ServerHttp2Stream,
    readonly headers: IncomingHttpHeaders,
  ) {
    // "close" follows.
    stream.on("error", () => undefined);
    stream.once("wantTrailers", () => stream.sendTrailers(trailersOf(this.outcome ?? {})));
    if (this.isOpen) stream.respond({ ":status": 200, "content-type": "application/grpc+proto" }, { waitForTrailers: true });
  }

  get isOpen(): boolean {
    return !this.outcome && !this.stream.destroyed && !this.stream.closed;
  }

  listen(listener: CallListener): void {
    const reader = new MessageReader((message, isOwn) => this.isOpen && listener.onMessage(message, isOwn));
    this.stream.on("data", (chunk: Buffer) => {
      try {
        if (!this.outcome) reader.read(chunk);
      } catch (error) {
        this.finish(
          error instanceof OversizedMessage ? { code: status.RESOURCE_EXHAUSTED, details: messageOf(error) } : toStatus(error),
        );
      }
    });
    this.stream.once("end", () => listener.onHalfClose()).once("close", () => listener.onClose());
  }

  send(message: protobuf.Writer, onSent: (error?: Error | null) => void): void {
    if (this.isOpen) writeMessage(this.stream, message, onSent);
  }

  end(error?: unknown): void {
    this.finish(error === undefined ? { code: status.OK } : toStatus(error));
  }

  private finish(outcome: Partial<StatusObject>): void {
    if (!this.isOpen) return;
    this.outcome = outcome;
    // What the client still sends is read and dropped.
    this.stream.resume().end();
  }
}

import { setMaxListeners } from "node:events";
import type { ServerHttp2Stream } from "node:http2";
import type { Writable } from "node:stream";
import type { Metadata } from "@grpc/grpc-js";
import { untilAborted } from "../../base/abort.js";
import { invalid } from "../../base/errors.js";
import { DirectPool } from "../../client/direct/direct-pool.js";
import { MessageSizer } from "../../client/remote/message-sizer.js";
import { CONSISTENCIES, DATA_BYTES_MAX } from "../../client/remote/messages.js";
import type { ReadOptions } from "../../model/api.js";
import type { Session } from "../../model/session.js";
import { http2StreamOf } from "../../rpc/server.js";
import type { AdmissionQueue, AdmittedCall } from "../admission-queue.js";

/** What a client may send on one call before the gateway reads it. */
export const STREAM_WINDOW_BYTES = 2 << 20;

/** By connection. */
const sizers = new WeakMap<object, MessageSizer>();

/** What the four kinds of call that grpc-js hands to a server have in common. */
export interface ServerCall extends NodeJS.EventEmitter {
  metadata: Metadata;
  getPath(): string;
}

/** Long transfers have queues of their own, so that slow ones never hold up short calls, nor a copy its own other half. */
export interface Queues {
  short: AdmissionQueue;
  uploads: AdmissionQueue;
  downloads: AdmissionQueue;
}

/** What a handler has for one call. Its signal aborts when the client cancels, or when a queue ends the call as stalled. */
export class CallContext implements AdmittedCall {
  movedAt = 0;
  private readonly stream: ServerHttp2Stream;
  private readonly aborting = new AbortController();
  readonly signal: AbortSignal = this.aborting.signal;

  constructor(
    private readonly call: ServerCall,
    readonly session: Session,
    readonly queues: Queues,
  ) {
    setMaxListeners(0, this.signal);
    call.once("cancelled", () => this.abort("cancelled"));
    this.stream = http2StreamOf(call);
  }

  get timeoutMs(): number {
    return this.session.timeoutMs;
  }

  abort(reason: unknown): void {
    this.aborting.abort(reason);
  }

  pool(name: string): DirectPool {
    return new DirectPool(this.session, name);
  }

  readOptions(number: number): ReadOptions {
    const consistency = CONSISTENCIES[number];
    if (!consistency) throw invalid(`there is no consistency ${number}; leave it out, or give CONSISTENCY_ANY`);
    return { consistency, signal: this.signal };
  }

  /** From now on each byte that comes counts as movement. On a slow link one message can take minutes. */
  watchRequests(): void {
    this.stream.on("data", () => (this.movedAt = performance.now()));
  }

  /** Resolves when the connection has taken the reply. */
  async send(reply: object): Promise<void> {
    await untilAborted(new Promise((resolve) => (this.call as unknown as Writable).write(reply, resolve)), this.signal);
    this.movedAt = performance.now();
  }

  /** Sends bytes in replies that any client accepts. The first also has `fields`. */
  async sendData(bytes: Uint8Array, fields: object = {}): Promise<void> {
    // A stream that has closed has no session.
    const connection = this.stream.session ?? this.stream;
    const sizer = sizers.get(connection) ?? new MessageSizer();
    sizers.set(connection, sizer);
    await sizer.inParts(bytes, async (data) => {
      await this.send({ ...fields, data });
      fields = {};
      return true;
    });
  }
}

export function checkData(data: Uint8Array): void {
  if (data.length > DATA_BYTES_MAX)
    throw invalid(`a message has at most 4 MiB of data, not ${data.length} bytes; send it in parts`);
}

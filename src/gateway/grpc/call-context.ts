// The frame around every call that a gateway serves.

import { setMaxListeners } from "node:events";
import type { Writable } from "node:stream";
import type { Metadata, sendUnaryData, UntypedHandleCall } from "@grpc/grpc-js";
import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import type { Log } from "../../base/job.js";
import { quote } from "../../base/text.js";
import type { ReadOptions } from "../../model/api.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import { DirectPool } from "../../client/direct/direct-pool.js";
import { untilAborted } from "../../base/abort.js";
import { CHUNK_BYTES, CONSISTENCIES, DATA_BYTES_MAX, TIMEOUT_KEY } from "../../client/remote/messages.js";
import { Session } from "../../model/session.js";
import type { MetricRegistry } from "../../monitoring/metrics.js";
import { toStatus } from "../../rpc/status.js";
import { AdmissionQueue, type AdmittedCall } from "../admission-queue.js";
import { Recent } from "./recent.js";

/** What a client may send on one call before the gateway reads it. */
export const STREAM_WINDOW_BYTES = 2 << 20;
/** About what a long upload or download holds: the blocks under way, and a message. */
export const TRANSFER_BYTES = 16 << 20;
const TRANSFERS_MAX = 16;
const QUEUE = { bytesMax: TRANSFERS_MAX * TRANSFER_BYTES, waitingBytesMax: 256 << 20, idleMsMax: 30_000 };
const SESSIONS_MAX = 16;

/** What the four kinds of call that grpc-js hands to a server have in common. */
export interface ServerCall extends NodeJS.EventEmitter {
  metadata: Metadata;
  getPath(): string;
}

/** Long transfers have queues of their own, so that slow ones never hold up short calls, nor a copy its own other half. */
interface Queues {
  short: AdmissionQueue;
  uploads: AdmissionQueue;
  downloads: AdmissionQueue;
}

/** One call, while it is being served. */
export class CallContext implements AdmittedCall {
  movedAt = 0;
  private readonly aborting = new AbortController();
  readonly signal: AbortSignal = this.aborting.signal;

  constructor(
    private readonly call: ServerCall,
    readonly session: Session,
    readonly queues: Queues,
  ) {
    setMaxListeners(0, this.signal);
    call.once("cancelled", () => this.abort("cancelled"));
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

  /** Resolves when the connection has taken the reply. */
  async send(reply: object): Promise<void> {
    await untilAborted(new Promise((resolve) => (this.call as unknown as Writable).write(reply, resolve)), this.signal);
    this.movedAt = performance.now();
  }

  /** Sends bytes in replies that any client accepts. The first also has `fields`. */
  async sendData(bytes: Uint8Array, fields: object = {}): Promise<void> {
    await this.send({ ...fields, data: bytes.subarray(0, CHUNK_BYTES) });
    for (let at = CHUNK_BYTES; at < bytes.length; at += CHUNK_BYTES)
      await this.send({ data: bytes.subarray(at, at + CHUNK_BYTES) });
  }
}

export function checkData(data: Uint8Array): void {
  if (data.length > DATA_BYTES_MAX)
    throw invalid(`a message has at most 4 MiB of data, not ${data.length} bytes; send it in parts`);
}

/** Turns functions into gRPC handlers, and keeps what all calls share. */
export class Dispatcher {
  private readonly counts = new Map<string, [labels: Record<string, string>, count: number]>();
  private readonly sessions = new Recent<number, Session>(SESSIONS_MAX);
  private readonly queues = {
    short: new AdmissionQueue({ ...QUEUE, name: "calls" }),
    uploads: new AdmissionQueue({ ...QUEUE, name: "uploads" }),
    downloads: new AdmissionQueue({ ...QUEUE, name: "downloads" }),
  };

  constructor(
    private readonly cluster: DirectCluster,
    private readonly log: Log,
  ) {}

  /** For a call with one reply. */
  answering<Call>(handle: (context: CallContext, call: Call) => Promise<object | void>): UntypedHandleCall {
    return (call: ServerCall, callback: sendUnaryData<object>): void => {
      this.serve(call, handle).then(
        (reply) => callback(null, reply ?? {}),
        (error: unknown) => callback(toStatus(error)),
      );
    };
  }

  /** For a call whose replies go through `CallContext.send`. */
  streaming<Call>(handle: (context: CallContext, call: Call) => Promise<void>): UntypedHandleCall {
    return (call: ServerCall & Writable): void => {
      this.serve(call, handle).then(
        () => call.end(),
        (error: unknown) => call.emit("error", toStatus(error)),
      );
    };
  }

  collect(registry: MetricRegistry): void {
    registry.counter("strewn_gateway_calls_total", "gRPC calls that have ended, by method and code.", [...this.counts.values()]);
    const waiting = Object.entries(this.queues).map(([lane, { waitingCalls }]): [Record<string, string>, number] => [
      { lane },
      waitingCalls,
    ]);
    registry.gauge("strewn_gateway_waiting_calls", "gRPC calls that wait for a share of the gateway's memory.", waiting);
  }

  private async serve<Call, T>(call: ServerCall, handle: (context: CallContext, call: Call) => Promise<T>): Promise<T> {
    const context = new CallContext(call, this.sessionFor(call.metadata), this.queues);
    try {
      const result = await handle(context, call as Call);
      this.count(call, "OK");
      return result;
    } catch (err) {
      if (!(err instanceof StrewnError)) this.log.error({ call: call.getPath(), err }, "a call has failed");
      const error = hasCode(err, "ABORTED") && context.signal.reason instanceof StrewnError ? context.signal.reason : err;
      this.count(call, error instanceof StrewnError ? error.code : "INTERNAL");
      throw error;
    }
  }

  private count(call: ServerCall, code: string): void {
    const method = call.getPath().replace("/strewn.v1.", "");
    const sample = this.counts.get(method + code) ?? [{ method, code }, 0];
    this.counts.set(method + code, sample);
    sample[1]++;
  }

  private sessionFor(metadata: Metadata): Session {
    const { session } = this.cluster;
    const text = String(metadata.get(TIMEOUT_KEY)[0] ?? session.timeoutMs);
    const timeoutMs = Number(text);
    if (!(timeoutMs > 0 && timeoutMs <= 2 ** 31)) throw invalid(`${TIMEOUT_KEY} is milliseconds above 0, not ${quote(text)}`);
    if (timeoutMs === session.timeoutMs) return session;
    return this.sessions.get(timeoutMs) ?? this.sessions.set(timeoutMs, new Session(session.proposer, timeoutMs));
  }
}

import type { Writable } from "node:stream";
import type { Metadata, sendUnaryData, UntypedHandleCall } from "@grpc/grpc-js";
import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import type { Log } from "../../base/job.js";
import { quote } from "../../base/text.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import { TIMEOUT_KEY } from "../../client/remote/messages.js";
import { Session } from "../../model/session.js";
import type { MetricRegistry } from "../../monitoring/metrics.js";
import { toStatus } from "../../rpc/status.js";
import { AdmissionQueue, TRANSFER_BYTES } from "../admission-queue.js";
import { CallContext, type Queues, type ServerCall } from "./call-context.js";
import { LruCache } from "./lru-cache.js";

const TRANSFERS_MAX = 16;
const QUEUE_LIMITS = { bytesMax: TRANSFERS_MAX * TRANSFER_BYTES, waitingBytesMax: 256 << 20, idleMsMax: 30_000 };
const SESSIONS_MAX = 16;

/** Turns functions into gRPC handlers, and keeps what all calls share: sessions, admission queues and counts. */
export class Dispatcher {
  private readonly counts = new Map<string, [labels: Record<string, string>, count: number]>();
  private readonly sessions = new LruCache<number, Session>(SESSIONS_MAX);
  private readonly queues: Queues = {
    short: new AdmissionQueue({ ...QUEUE_LIMITS, name: "calls" }),
    uploads: new AdmissionQueue({ ...QUEUE_LIMITS, name: "uploads" }),
    downloads: new AdmissionQueue({ ...QUEUE_LIMITS, name: "downloads" }),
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
    // Each queue is a `lane` in the released metric.
    const waiting = Object.entries(this.queues).map(([lane, { waitingCalls }]): [Record<string, string>, number] => [
      { lane },
      waitingCalls,
    ]);
    registry.gauge("strewn_gateway_waiting_calls", "gRPC calls that wait for a share of the gateway's memory.", waiting);
    const shed = this.cluster.session.shedding?.count ?? 0;
    registry.counter("strewn_gateway_shed_calls_total", "gRPC and S3 calls refused because the cluster is overloaded.", shed);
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
    const make = (): Session => Object.assign(new Session(session.proposer, timeoutMs), { shedding: session.shedding });
    return this.sessions.get(timeoutMs) ?? this.sessions.set(timeoutMs, make());
  }
}

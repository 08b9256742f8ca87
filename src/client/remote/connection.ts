import type { Socket } from "node:net";
import { connectivityState, type Client, type Metadata, type MethodDefinition } from "@grpc/grpc-js";
import { StrewnError } from "../../base/errors.js";
import { dial } from "../../rpc/channel.js";
import { callMetadata } from "../../rpc/security.js";
import { DISCOVERY, service, type Description } from "../../rpc/services.js";
import { fromStatus } from "../../rpc/status.js";
import { Traffic } from "../../rpc/traffic.js";
import type { ConnectOptions } from "../../model/api.js";
import { DEFAULT_TIMEOUT_MS } from "../../model/session.js";
import { RemoteCall, type CallWatcher } from "./call.js";
import { MessageSizer } from "./message-sizer.js";
import { TIMEOUT_KEY } from "./messages.js";

/** Fewer than a server allows, so that a ping always finds room. */
export const CALLS_PER_CONNECTION_MAX = 128;
/** A gateway may drop a connection after 1,000 cancelled calls, or send it away after 600. Those under way may add to these. */
const CANCELS_MAX = 400;
const SILENCE_MS_MIN = 1000;
/** Silence is counted in ticks, so that a stall of this process is not blamed on the gateway. */
const SILENT_TICKS_MAX = 10;
const PING_AFTER_TICKS = 2;

/** One connection to one gateway. The gateway limits the time of each step; this watches that the gateway is still there. */
export class Connection {
  private readonly client: Client;
  private readonly metadata: Metadata;
  private readonly silenceMs: number;
  private readonly calls = new Set<Pick<RemoteCall<unknown>, "abandon">>();
  private readonly sockets = new Map<Socket, Traffic>();
  private readonly sizer = new MessageSizer();
  private readonly closing = new AbortController();
  private cancels = 0;
  private watch: NodeJS.Timeout | undefined;
  private silentTicks = 0;
  private isPinging = false;
  /** Something other than the gateway has answered the last ping, such as a proxy in front of it. */
  private isPingRefused = false;
  private isClosed = false;

  constructor(
    readonly address: string,
    options: ConnectOptions,
  ) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    this.client = dial(address, options, { onSocket: (socket) => this.adopt(socket), signal: this.closing.signal });
    this.metadata = callMetadata(options);
    this.metadata.set(TIMEOUT_KEY, String(Math.ceil(timeoutMs)));
    this.silenceMs = Math.max(timeoutMs, SILENCE_MS_MIN);
  }

  get isReady(): boolean {
    return !this.isClosed && this.client.getChannel().getConnectivityState(false) === connectivityState.READY;
  }

  /** One that has seen too many cancels only finishes the calls that it has. */
  get takesCalls(): boolean {
    return this.calls.size < CALLS_PER_CONNECTION_MAX && this.cancels < CANCELS_MAX && this.isReady;
  }

  get callCount(): number {
    return this.calls.size;
  }

  /** Resolves if a gateway answers. */
  ping(timeoutMs = this.silenceMs): Promise<void> {
    const { path, requestSerialize, responseDeserialize } = service(DISCOVERY).Describe as MethodDefinition<object, Description>;
    const options = { deadline: Date.now() + timeoutMs };
    return new Promise((resolve, reject) => {
      this.client.makeUnaryRequest(path, requestSerialize, responseDeserialize, {}, this.metadata, options, (error, reply) => {
        if (error) reject(fromStatus(error, this.address));
        else if (reply?.role !== "gateway") reject(new StrewnError("UNAVAILABLE", `${this.address} is not a gateway`));
        else resolve();
      });
    });
  }

  start<Reply>(serviceName: string, method: string, signal: AbortSignal | undefined, onEnd: () => void): RemoteCall<Reply> {
    const { path, requestSerialize, responseDeserialize } = service(serviceName)[method] as MethodDefinition<object, Reply>;
    // On the wire, all four kinds of call are this one.
    const stream = this.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, this.metadata);
    const watcher: CallWatcher = {
      onReply: () => void (this.calls.has(call) && (this.silentTicks = 0)),
      onCancel: () => void this.cancels++,
      onEnd: () => (this.calls.delete(call), onEnd()),
    };
    const call: RemoteCall<Reply> = new RemoteCall(stream, this.address, signal, watcher, this.sizer);
    this.calls.add(call);
    this.watch ??= setInterval(() => this.tick(), this.silenceMs / SILENT_TICKS_MAX).unref();
    return call;
  }

  close(reason = "the connection is closed"): void {
    this.isClosed = true;
    clearInterval(this.watch);
    for (const call of this.calls) call.abandon(new StrewnError("UNAVAILABLE", reason));
    this.client.close();
    // grpc-js would first send all that is queued, and wait for its ping. Never from within an event of the session.
    setImmediate(() => this.closing.abort());
  }

  private adopt(socket: Socket): void {
    this.sockets.set(socket, new Traffic(socket));
    socket.once("close", () => this.sockets.delete(socket));
  }

  private tick(): void {
    const looks = [...this.sockets.values()].map((traffic) => traffic.look());
    if (!this.isPingRefused && looks.some(({ receivedBytes, hasDrained }) => receivedBytes > 0 || hasDrained))
      this.silentTicks = 0;
    if (this.calls.size === 0) {
      clearInterval(this.watch);
      this.watch = undefined;
      this.silentTicks = 0;
    } else if (++this.silentTicks > SILENT_TICKS_MAX) {
      this.close(`the gateway at ${this.address} has not answered for ${this.silenceMs} ms`);
    } else if (this.silentTicks >= PING_AFTER_TICKS && !this.isPinging && this.isReady) {
      this.isPinging = true;
      // It may wait long behind data, and needs no deadline, since a silent connection is closed.
      this.ping(Infinity)
        .then(() => ((this.silentTicks = 0), (this.isPingRefused = false)))
        .catch(() => (this.isPingRefused = true))
        .finally(() => (this.isPinging = false));
    }
  }
}

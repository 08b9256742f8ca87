import { setMaxListeners } from "node:events";
import type { Socket } from "node:net";
import { Client, type ChannelCredentials, type ChannelOptions, type Metadata, type MethodDefinition } from "@grpc/grpc-js";
import { SOCKET_SIGNAL, targetOf } from "./names/grpc-resolver.js";
import { MESSAGE_BYTES_MAX } from "./pages/message-stream.js";
import { callMetadata, channelCredentials, type Security } from "./security.js";
import { NODE_ID_KEY, service, WINDOW_BYTES } from "./services.js";
import { fromStatus } from "./status.js";

/** A map grows with each group that has left its layout, in each of up to 1,000 pools. */
export const MAP_BYTES_MAX = 256 << 20;

const CHANNEL_OPTIONS: ChannelOptions = {
  "grpc-node.flow_control_window": WINDOW_BYTES,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  "grpc.enable_http_proxy": 0,
  "grpc.service_config_disable_resolution": 1,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
};

export interface DialOptions {
  replyBytesMax?: number;
  /** Gets each TCP connection that the client has made. */
  onSocket?(socket: Socket): void;
  /** Destroys those connections, and any that it is trying to make. */
  signal?: AbortSignal;
}

export function dial(
  address: string,
  security: Security,
  { replyBytesMax = MESSAGE_BYTES_MAX, onSocket, signal }: DialOptions = {},
): Client {
  const options = { ...CHANNEL_OPTIONS, "grpc.max_receive_message_length": replyBytesMax, [SOCKET_SIGNAL]: signal };
  const credentials = channelCredentials(security);
  if (signal) setMaxListeners(0, signal);
  watchSockets(credentials, { onSocket, signal });
  return new Client(targetOf(address), credentials, options);
}

/** grpc-js hides its sockets, but asks the credentials before and after it makes each, through a private member of the pinned version. */
function watchSockets(credentials: ChannelCredentials, { onSocket, signal }: DialOptions): void {
  const create = credentials._createSecureConnector.bind(credentials);
  credentials._createSecureConnector = (...args) => {
    const connector = create(...args);
    const [connect, waitForReady] = [connector.connect.bind(connector), connector.waitForReady.bind(connector)];
    connector.connect = (socket) => (onSocket?.(socket), connect(socket));
    // It may try once more after its close. Node connects a socket whose signal has aborted already, and nobody would close that.
    connector.waitForReady = () => (signal?.aborted ? Promise.reject(new Error("the client is closed")) : waitForReady());
    return connector;
  };
}

export interface CallOptions {
  timeoutMs: number;
  metadata?: Metadata;
  /** The id of the node that must be the one to answer. */
  node?: string;
}

/** Each socket leaves a listener on its signal. */
const CONNECTS_PER_LINE_MAX = 64;

/** One client of an endpoint, and how many calls it has under way. */
interface Line {
  client: Client;
  sockets: AbortController;
  calls: number;
  connects: number;
}

/** Unary calls to one address. */
export class Endpoint {
  private line: Line | undefined;

  constructor(
    readonly address: string,
    private readonly security: Security,
  ) {}

  /** Rejects with a `StrewnError`. */
  call<Response>(serviceName: string, method: string, request: object, options: CallOptions): Promise<Response> {
    const { path, requestSerialize, responseDeserialize } = service(serviceName)[method] as MethodDefinition<object, Response>;
    if (this.line && this.line.connects >= CONNECTS_PER_LINE_MAX) this.close();
    const line = (this.line ??= this.newLine());
    const { client } = line;
    const metadata = options.metadata ?? callMetadata(this.security);
    if (options.node) metadata.set(NODE_ID_KEY, options.node);
    const deadline = Date.now() + options.timeoutMs;
    return new Promise((resolve, reject) => {
      client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, metadata, { deadline }, (error, response) => {
        line.calls--;
        this.hangUpIfDone(line);
        if (!error) return resolve(response as Response);
        const failure = fromStatus(error, this.address);
        // A new channel has no backoff to wait out, no dead connection, and looks the name up again.
        if (failure.cause && this.line === line) this.close();
        reject(failure);
      });
      line.calls++;
    });
  }

  /** Calls under way run to their end. */
  close(): void {
    const { line } = this;
    if (!line) return;
    this.line = undefined;
    line.client.close();
    this.hangUpIfDone(line);
  }

  private newLine(): Line {
    const sockets = new AbortController();
    const options = { replyBytesMax: MAP_BYTES_MAX, signal: sockets.signal, onSocket: () => line.connects++ };
    const line: Line = { client: dial(this.address, this.security, options), sockets, calls: 0, connects: 0 };
    return line;
  }

  /** A socket to a host that is gone would keep this process alive. Never from within an event of the session. */
  private hangUpIfDone(line: Line): void {
    if (line !== this.line && line.calls === 0) setImmediate(() => line.sockets.abort());
  }
}

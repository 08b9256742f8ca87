import { setMaxListeners } from "node:events";
import { Budget } from "../../base/concurrency.js";
import { hasCode, messageOf, StrewnError, throwIfAborted } from "../../base/errors.js";
import { untilAborted } from "../../base/abort.js";
import type { CallOptions, ConnectOptions } from "../../model/api.js";
import { checkTextFields } from "../../model/checks.js";
import type { RemoteCall } from "./call.js";
import { CALLS_PER_CONNECTION_MAX, Connection } from "./connection.js";

const CALLS_MAX = 8 * CALLS_PER_CONNECTION_MAX;
const BYTES_IN_FLIGHT_MAX = 64 << 20;
/** Twice what a gateway runs at once, and well below what it lets wait. */
const LONG_PUTS_MAX = 32;
/** The methods whose requests carry data. */
const UPLOADS = ["PutWithProgress", "Write"];

export interface RemoteCallOptions extends CallOptions {
  /** The call changes something, so a lost reply leaves its outcome unknown. */
  isWrite?: boolean;
}

/** The connections for one kind of call. */
interface Lane {
  connections: Set<Connection>;
  connecting?: Promise<void>;
}

/** A client's way to its gateways. It uses one, and turns to the others when that one is gone. */
export class Gateways {
  /** For data that is in memory, which is better kept waiting here than at the gateway. */
  readonly sending = new Budget(() => BYTES_IN_FLIGHT_MAX);
  readonly longPuts = new Budget(() => LONG_PUTS_MAX);
  private readonly calls = new Budget(() => CALLS_MAX);
  /**
   * Node's HTTP/2 does not read a connection while a write to it is under way, so two ends that both send much would wait for
   * each other for ever. Calls that send data therefore have connections of their own, and hold up no others.
   */
  private readonly lanes: Record<"uploads" | "others", Lane> = {
    uploads: { connections: new Set() },
    others: { connections: new Set() },
  };
  private isClosed = false;

  constructor(
    private readonly addresses: string[],
    private readonly options: ConnectOptions,
  ) {}

  /** Calls start only on a connection that is up, so a gateway that cannot be reached has certainly done nothing. */
  async start<Reply>(service: string, method: string, signal: AbortSignal | undefined): Promise<RemoteCall<Reply>> {
    // Many calls may share a signal, and Node would take their listeners for a leak.
    if (signal) setMaxListeners(0, signal);
    const lane = UPLOADS.includes(method) ? this.lanes.uploads : this.lanes.others;
    const giveBack = await this.calls.take(1);
    try {
      for (;;) {
        throwIfAborted(signal);
        if (this.isClosed) throw new StrewnError("REFUSED", "this connection has been closed; connect again");
        const connection = findConnection(lane);
        if (connection) return connection.start(service, method, signal, giveBack);
        await untilAborted((lane.connecting ??= this.connect(lane).finally(() => (lane.connecting = undefined))), signal);
      }
    } catch (error) {
      giveBack();
      throw error;
    }
  }

  /** Starts a call that has one request. */
  async request<Reply>(service: string, method: string, request: object, options: RemoteCallOptions): Promise<RemoteCall<Reply>> {
    checkTextFields(request);
    const call = await this.start<Reply>(service, method, options.signal);
    call.sendLast(request, options.isWrite ?? false);
    return call;
  }

  async unary<Reply>(service: string, method: string, request: object, options: RemoteCallOptions): Promise<Reply> {
    const call = await this.request<Reply>(service, method, request, options);
    const reply = await call.next();
    if (reply) return reply;
    throw new StrewnError(options.isWrite ? "OUTCOME_UNKNOWN" : "INTERNAL", `the gateway ended ${method} without a reply`);
  }

  close(): void {
    this.isClosed = true;
    for (const { connections } of Object.values(this.lanes)) {
      for (const connection of connections) connection.close();
      connections.clear();
    }
  }

  private async connect({ connections }: Lane): Promise<void> {
    const tried = this.addresses.map((address) => new Connection(address, this.options));
    try {
      const first = await Promise.any(tried.map((connection) => connection.ping().then(() => connection)));
      if (!this.isClosed) connections.add(first);
    } catch (all) {
      const { errors } = all as AggregateError;
      const refusal = errors.find((error) => hasCode(error, "UNAUTHENTICATED"));
      throw refusal ?? new StrewnError("UNAVAILABLE", `no gateway answers: ${errors.map(messageOf).join("; ")}`);
    } finally {
      for (const connection of tried) if (!connections.has(connection)) connection.close();
    }
  }
}

/** Also closes those on its way that take no calls and have none left. */
function findConnection({ connections }: Lane): Connection | undefined {
  for (const connection of connections) {
    if (connection.takesCalls) return connection;
    if (connection.callCount > 0) continue;
    connection.close();
    connections.delete(connection);
  }
  return undefined;
}

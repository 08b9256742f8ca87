// Gives grpc-js our way of looking names up, through the experimental interface of the pinned version.

import { isIP } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { experimental, Metadata, status, type ChannelOptions } from "@grpc/grpc-js";
import { messageOf } from "../../base/errors.js";
import { parseAddress } from "../address.js";
import { names } from "./lookup.js";

const SCHEME = "strewn";
const BETWEEN_LOOKUPS_MS = 1000;
/** A channel's option: a signal that destroys its sockets. grpc-js would leave one that has yet to connect, for minutes. */
export const SOCKET_SIGNAL = "strewn.socket_signal";

class NameResolver implements experimental.Resolver {
  private running: AbortController | undefined;
  private isWanted = false;

  constructor(
    private readonly target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
    private readonly options: ChannelOptions,
  ) {}

  static getDefaultAuthority({ path }: experimental.GrpcUri): string {
    return path;
  }

  updateResolution(): void {
    this.isWanted = true;
    if (!this.running) void this.run((this.running = new AbortController()).signal);
  }

  /** A channel that has been idle calls this too, and may wake again. */
  destroy(): void {
    this.running?.abort();
    this.running = undefined;
  }

  private async run(signal: AbortSignal): Promise<void> {
    const { host: written, port } = parseAddress(this.target.path);
    const host = written.replace(/^\[|\]$/g, "");
    // grpc-js hands an address to `net.connect` as it is.
    const endpointAt = (ip: string): experimental.Endpoint => ({
      addresses: [Object.assign({ host: ip, port }, { signal: this.options[SOCKET_SIGNAL] })],
    });
    while (this.isWanted) {
      const result = await (isIP(host) ? Promise.resolve([host]) : names.addressesOf(host, signal)).then(
        (addresses) => experimental.statusOrFromValue(addresses.map(endpointAt)),
        (error: unknown) =>
          experimental.statusOrFromError<experimental.Endpoint[]>({
            code: status.UNAVAILABLE,
            details: messageOf(error),
            metadata: new Metadata(),
          }),
      );
      if (signal.aborted) return;
      this.isWanted = false;
      this.listener(result, {}, null, "");
      await delay(BETWEEN_LOOKUPS_MS, undefined, { ref: false });
      if (signal.aborted) return;
    }
    this.running = undefined;
  }
}

experimental.registerResolver(SCHEME, NameResolver);

/** What a grpc-js client is given to reach this address. */
export function targetOf(address: string): string {
  parseAddress(address);
  return `${SCHEME}:${address}`;
}

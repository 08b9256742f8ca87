// Gives grpc-js our way of looking names up, through the experimental interface of the pinned version.

import { isIP } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { experimental, Metadata, status } from "@grpc/grpc-js";
import { messageOf } from "../../base/errors.js";
import { parseAddress } from "../address.js";
import { names } from "./lookup.js";

const SCHEME = "strewn";
const BETWEEN_LOOKUPS_MS = 1000;

class NameResolver implements experimental.Resolver {
  private running: AbortController | undefined;
  private isWanted = false;

  constructor(
    private readonly target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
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
    const { host, port } = parseAddress(this.target.path);
    while (this.isWanted) {
      const result = await names.addressesOf(host, signal).then(
        (addresses) => experimental.statusOrFromValue(addresses.map((address) => ({ addresses: [{ host: address, port }] }))),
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
  const { host } = parseAddress(address);
  return `${host.startsWith("[") || isIP(host) ? "dns" : SCHEME}:${address}`;
}

import { isIPv4, isIPv6 } from "node:net";
import { hostname } from "node:os";
import { invalid } from "../base/errors.js";
import { quote } from "../base/text.js";

export interface HostAndPort {
  /** An IPv6 address keeps its brackets. */
  host: string;
  port: number;
}

export function parseAddress(address: string): HostAndPort {
  const match = typeof address === "string" ? /^(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})$/.exec(address) : null;
  if (!match || Number(match[2]) > 65535 || (match[1].startsWith("[") && !isIPv6(match[1].slice(1, -1)))) {
    throw invalid(`${quote(String(address))} is not an address; write HOST:PORT, such as 127.0.0.1:7400`);
  }
  return { host: match[1], port: Number(match[2]) };
}

/** One address, several, or several in one string with commas between. */
export function parseAddresses(addresses: string | readonly string[]): string[] {
  const list = [addresses].flat().flatMap((text) =>
    String(text)
      .split(",")
      .map((address) => address.trim()),
  );
  if (list.length === 0) throw invalid("no address was given; write HOST:PORT, such as 127.0.0.1:7400");
  list.forEach(parseAddress);
  return list;
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "[::1]" || (isIPv4(host) && host.startsWith("127."));
}

export function isWildcard(host: string): boolean {
  return host === "0.0.0.0" || host === "[::]";
}

/** Where others should call a server that listens at `bound`. An advertised host without a port takes the real one. */
export function advertisedAddress(bound: string, advertise: string | undefined): string {
  const { host, port } = parseAddress(bound);
  if (!advertise) return isWildcard(host) ? `${hostname()}:${port}` : bound;
  const address = /:\d+$/.test(advertise) ? advertise : `${advertise}:${port}`;
  if (isWildcard(parseAddress(address).host))
    throw invalid(`no one can call ${address}; give --advertise this machine's name or address`);
  return address;
}

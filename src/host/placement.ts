// Where a host's servers listen, and what its nodes are called.

import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { availableParallelism, hostname, networkInterfaces } from "node:os";
import { basename, dirname, resolve, sep } from "node:path";
import { invalid } from "../base/errors.js";
import { DISKS_PER_PROCESS_MAX } from "../base/runtime.js";
import { quote } from "../base/text.js";
import { membersOf } from "../map/majority.js";
import type { ClusterMap } from "../map/types.js";
import { byZone } from "../map/zones.js";
import { advertisedAddress, isWildcard, parseAddress } from "../rpc/address.js";

/** Counted from `--listen`, which the first process of nodes takes. Further ones follow the coordinator. */
export const PORT_STEPS = { gateway: 1, s3: 2, http: 3, coordinator: 4 };
const TICKET_ADDRESSES_MAX = 8;
const [HOST_NAME_LENGTH_MAX, DISK_NAME_LENGTH_MAX] = [32, 16];

export interface Ports {
  /** What this host's server with that step listens at, and where others call it. */
  listen(step: number): string;
  advertise(step: number): string;
  /** The host of the latter. */
  host: string;
  /** The operator has named that host, so it is also a good name for this one. */
  isNamed: boolean;
}

export function portsOf(listen: string, advertise: string | undefined, processes: number): Ports {
  const bound = parseAddress(listen);
  const isNamed = Boolean(advertise) || !isWildcard(bound.host);
  const called = parseAddress(advertisedAddress(listen, isNamed ? advertise : ownAddress()));
  const count = PORT_STEPS.coordinator + processes;
  if (bound.port === 0 || Math.max(bound.port, called.port) + count > 65536)
    throw invalid(`this host takes ${count} ports, from that of --listen on; give one from 1 to ${65536 - count}`);
  return {
    listen: (step) => `${bound.host}:${bound.port + step}`,
    advertise: (step) => `${called.host}:${called.port + step}`,
    host: called.host,
    isNamed,
  };
}

export function nodePortStep(process: number): number {
  return process === 0 ? 0 : PORT_STEPS.coordinator + process;
}

/** Other hosts may not know this one's name, so an address is better: that of the default route's interface, or of the first. */
function ownAddress(): string {
  const interfaces = networkInterfaces();
  const candidates = [...(interfaces[defaultInterface()] ?? []), ...Object.values(interfaces).flat()];
  return candidates.find((one) => one?.family === "IPv4" && !one.internal)?.address ?? hostname();
}

function defaultInterface(): string {
  try {
    return /^(\S+)\t0{8}\t/m.exec(readFileSync("/proc/net/route", "utf8"))?.[1] ?? "";
  } catch {
    return "";
  }
}

export function processCount(disks: number, wanted: number | undefined): number {
  const least = Math.ceil(disks / DISKS_PER_PROCESS_MAX);
  if (wanted !== undefined && wanted < least) throw invalid(`${disks} disks need at least ${least} --processes`);
  return Math.max(least, Math.min(disks, wanted ?? availableParallelism()));
}

export function checkedDisks(given: string[], dir: string): string[] {
  if (given.some((path) => path.trim() === "")) throw invalid("a --disk is empty; give a folder on that disk");
  const paths = given.map((path) => resolve(path));
  const isWithin = (inner: string, outer: string): boolean => (inner + sep).startsWith(outer + sep);
  for (const [at, path] of paths.entries()) {
    if (isWithin(resolve(dir), path)) throw invalid(`--dir lies in the --disk ${quote(path)}; keep it on the system disk`);
    const outer = paths.find((other, index) => index !== at && isWithin(path, other));
    if (outer)
      throw invalid(
        `the --disk ${quote(path)} is ${outer === path ? "given twice" : `inside ${quote(outer)}`}; give each disk once`,
      );
  }
  return paths;
}

/** Machines that were cloned, or never named, have one name, and must not count as one zone. */
export function newHostName({ host, isNamed }: Ports, map: ClusterMap | undefined): string {
  const own = asName(hostname(), HOST_NAME_LENGTH_MAX);
  const isTaken = map?.nodes.some(({ name, zone }) => zone === own || name.startsWith(`${own}-`));
  return isNamed || isTaken ? asName(host, HOST_NAME_LENGTH_MAX) : own;
}

/** HOST-DISK. A name that is taken would make the new node the replacement of another. */
export function newNodeName(host: string, path: string, taken: string[]): string {
  const disk = basename(path) === "strewn" ? basename(dirname(path)) : basename(path);
  const base = `${host}-${asName(disk, DISK_NAME_LENGTH_MAX) || "disk"}`;
  for (let count = 1; ; count++) {
    const name = count === 1 ? base : `${base}-${count}`;
    if (!taken.includes(name)) return name;
  }
}

function asName(text: string, lengthMax: number): string {
  const characters = [...text.replace(/^\[|\]$/g, "").replace(/[^\p{L}\p{N}.-]/gu, "_")];
  // Long names often differ only at their ends.
  const end = characters.length > lengthMax ? `-${hash("sha256", text).slice(0, 6)}` : "";
  return characters.slice(0, lengthMax - end.length).join("") + end;
}

/** The `--listen` of several other hosts, which is each one's lowest port. Those that are up come first, from every zone in turn. */
export function peersIn(map: ClusterMap, own: string[]): string[] {
  const others = membersOf(map).filter(({ address }) => !own.includes(address));
  const candidates = byZone(others).flatMap((zone) => {
    const byPort = zone.map((node) => ({ ...node, ...parseAddress(node.address) })).sort((a, b) => a.port - b.port);
    const hosts = byPort.filter(({ host }, at) => byPort.findIndex((other) => other.host === host) === at);
    const isUp = (host: string): boolean => byPort.some((node) => node.host === host && node.state === "up");
    return hosts.map(({ address, host }, at) => ({ address, rank: at + (isUp(host) ? 0 : others.length) }));
  });
  const addresses = candidates.sort((a, b) => a.rank - b.rank).map(({ address }) => address);
  return [...new Set(addresses)].slice(0, TICKET_ADDRESSES_MAX - 1).sort();
}

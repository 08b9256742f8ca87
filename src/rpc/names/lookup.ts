// How every outgoing connection finds its host. Node's own way, getaddrinfo, runs on the threads that disks use, two at a
// time, and cannot be cancelled: two names that hang would hold up all others, and half of the disk's work.

import { lookup as getaddrinfo } from "node:dns/promises";
import { isIP, type LookupFunction } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { untilAborted } from "../../base/abort.js";
import { Turns } from "../../base/concurrency.js";
import { askDns } from "./dns.js";
import { addressesInHosts, nameSources, readSystemFiles, searchList, startsWithDns, type SystemFiles } from "./system-files.js";

/** After this the last answer is used. It is well below the silence for which a node is left behind. */
const PATIENCE_MS = 200;
const NAMES_MAX = 4096;

export interface NameEnvironment {
  /** Nothing on a system whose files do not tell how it finds names. */
  readFiles(): SystemFiles | undefined;
  /** Rejects with the code `ENOTFOUND` if there is no such name. */
  askSystem(name: string): Promise<string[]>;
  dnsServers?: string[];
}

interface Search {
  result: Promise<string[]>;
  stop: AbortController;
  waiters: number;
}

/** Looks names up so that one that hangs holds up nothing else. Each name has one search at a time. */
export class NameLookup {
  private readonly searches = new Map<string, Search>();
  /** By name, the last answer and whether the last search has failed. */
  private readonly history = new Map<string, { addresses?: string[]; hasFailed: boolean }>();
  private readonly systemCalls = new Map<string, Promise<string[]>>();
  private readonly retries = new Turns();

  constructor(private readonly environment: NameEnvironment) {}

  /** Resolves to one address or more. While the name service is slow or silent, they are the last that it gave. */
  async addressesOf(host: string, signal: AbortSignal): Promise<string[]> {
    const name = host.toLowerCase();
    const search = this.searches.get(name) ?? this.start(name);
    const lastAnswer = (): string[] | undefined => this.history.get(name)?.addresses;
    const fresh = search.result.catch((error: unknown) => lastAnswer() ?? Promise.reject(error));
    const stale = delay(PATIENCE_MS, undefined, { ref: false }).then(() => lastAnswer() ?? fresh);
    search.waiters++;
    try {
      // Whoever takes the last answer still counts as waiting, so that a slow new one is heard.
      return await untilAborted(Promise.race([fresh, stale]), signal);
    } catch (error) {
      // A query under way would keep the process from exiting.
      if (--search.waiters === 0) this.end(name, search);
      throw error;
    }
  }

  private start(name: string): Search {
    const stop = new AbortController();
    const result = this.find(name, stop.signal).finally(() => this.end(name, search));
    const search = { result, stop, waiters: 0 };
    this.searches.set(name, search);
    return search;
  }

  private end(name: string, search: Search): void {
    if (this.searches.get(name) === search) this.searches.delete(name);
    search.stop.abort();
  }

  private async find(name: string, signal: AbortSignal): Promise<string[]> {
    let addresses: string[];
    try {
      addresses = await this.askSources(name, signal);
    } catch (cause) {
      this.remember(name, this.history.get(name)?.addresses, true);
      throw new Error(`the name ${name} cannot be looked up (${(cause as NodeJS.ErrnoException).code}); check DNS`, { cause });
    }
    const isFound = addresses.length > 0;
    this.remember(name, isFound ? addresses : undefined, !isFound);
    if (!isFound) throw new Error(`the name ${name} is not known; check its spelling, and DNS or /etc/hosts`);
    return addresses;
  }

  private remember(name: string, addresses: string[] | undefined, hasFailed: boolean): void {
    this.history.delete(name);
    this.history.set(name, { addresses, hasFailed });
    if (this.history.size > NAMES_MAX) this.history.delete(this.history.keys().next().value as string);
  }

  private async askSources(name: string, signal: AbortSignal): Promise<string[]> {
    const files = this.environment.readFiles();
    // The system also reads short forms of an address, such as 127.1.
    if (!files || /^[\d.]+$/.test(name)) return this.askSystem(name);
    const listed = addressesInHosts(files, name);
    if (listed.length > 0) return listed;
    if (name === "localhost") return ["127.0.0.1", "::1"];
    const sources = nameSources(files);
    if (!startsWithDns(sources, name)) return this.askSystem(name);
    const fromDns = askDns(name, searchList(files, name), signal, this.environment.dnsServers);
    if (sources.every((source) => source === "files" || source === "dns")) return fromDns;
    const addresses = await fromDns.catch(() => undefined);
    signal.throwIfAborted();
    return addresses?.length ? addresses : this.askSystem(name, !addresses);
  }

  /** Names that are likely to hang, such as those that failed last time, take turns. Between them they hold one thread. */
  private askSystem(name: string, isDnsSilent = false): Promise<string[]> {
    let call = this.systemCalls.get(name);
    if (call) return call;
    const ask = (): Promise<string[]> =>
      this.environment.askSystem(name).catch((error: NodeJS.ErrnoException) => {
        if (error.code === "ENOTFOUND") return [];
        throw error;
      });
    // Whoever asked may have left before its turn.
    const askIfWanted = async (): Promise<string[]> => (this.searches.has(name) ? ask() : Promise.reject(new Error("cancelled")));
    const mayHang = isDnsSilent || this.history.get(name)?.hasFailed;
    const asking = mayHang ? this.retries.run("", () => Promise.resolve().then(askIfWanted)) : ask();
    call = asking.finally(() => this.systemCalls.delete(name));
    this.systemCalls.set(name, call);
    return call;
  }
}

export const names = new NameLookup({
  readFiles: () => (process.platform === "linux" ? readSystemFiles() : undefined),
  askSystem: async (name) => (await getaddrinfo(name, { all: true })).map(({ address }) => address),
});

/** The `lookup` option of a socket or an agent. Abort the signal when it closes. */
export function socketLookup(signal: AbortSignal): LookupFunction {
  return (host, { all }, callback) => {
    names.addressesOf(host, signal).then(
      (addresses) => {
        const found = addresses.map((address) => ({ address, family: isIP(address) }));
        if (all) callback(null, found);
        else callback(null, found[0].address, found[0].family);
      },
      (error: Error) => callback(error, []),
    );
  };
}

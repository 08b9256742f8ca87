// DNS through c-ares, which needs no thread and can be cancelled.

import { Resolver } from "node:dns/promises";
import { setTimeout as delay } from "node:timers/promises";

/** Each try waits twice as long as the last. */
const QUERY_LIMITS = { timeout: 1000, tries: 3 };
/** Some servers drop the queries of one family. Most clusters listen on IPv4 alone, so that answer is given longer. */
const AWAIT_IPV6_MS = 50;
const AWAIT_IPV4_MS = 1000;
const ABSENT = ["ENOTFOUND", "ENODATA", "EBADNAME"];

/**
 * The addresses of the first name of the search list that has any, and none if DNS says that there are none.
 * Rejects if DNS does not say. `servers` take the place of the system's.
 */
export async function askDns(name: string, searchList: string[], signal: AbortSignal, servers?: string[]): Promise<string[]> {
  const resolver = new Resolver(QUERY_LIMITS);
  if (servers) resolver.setServers(servers);
  const cancel = (): void => resolver.cancel();
  signal.addEventListener("abort", cancel);
  let failure: NodeJS.ErrnoException | undefined;
  try {
    for (const fullName of searchList) {
      signal.throwIfAborted();
      // As in the C library, silence ends the search, but the name is still tried as it stands.
      if (failure?.code === "ETIMEOUT" && fullName !== name) continue;
      try {
        const addresses = await askBothFamilies(resolver, fullName);
        if (addresses.length > 0) return addresses;
      } catch (error) {
        failure = error as NodeJS.ErrnoException;
      }
    }
  } finally {
    signal.removeEventListener("abort", cancel);
    cancel();
  }
  if (failure) throw failure;
  return [];
}

async function askBothFamilies(resolver: Resolver, name: string): Promise<string[]> {
  const found: string[][] = [[], []];
  let failure: unknown;
  await new Promise<unknown>((resolve) => {
    const ask = async (query: Promise<string[]>, at: number, awaitOtherMs: number): Promise<void> => {
      try {
        found[at] = await query;
        if (found[at].length > 0) void delay(awaitOtherMs, undefined, { ref: false }).then(resolve);
      } catch (error) {
        if (!ABSENT.includes((error as NodeJS.ErrnoException).code ?? "")) failure = error;
      }
    };
    void Promise.all([ask(resolver.resolve4(name), 0, AWAIT_IPV6_MS), ask(resolver.resolve6(name), 1, AWAIT_IPV4_MS)]).then(
      resolve,
    );
  });
  if (failure && found.flat().length === 0) throw failure;
  return found.flat();
}

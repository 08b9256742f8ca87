import { hasCode, invalid, StrewnError } from "../base/errors.js";
import { parseAddresses } from "../rpc/address.js";
import { Endpoint } from "../rpc/channel.js";
import { channelCredentials, checkToken } from "../rpc/security.js";
import { DISCOVERY, type Description } from "../rpc/services.js";
import type { Cluster, ConnectOptions } from "../model/api.js";
import { DirectCluster } from "./direct/direct-cluster.js";
import { RemoteCluster } from "./remote/remote-cluster.js";

const DISCOVERY_TIMEOUT_MS = 5000;

/**
 * Connects through the first of the addresses to answer. Given a coordinator or a node, the client talks to the nodes
 * itself; given a gateway, it sends everything through that.
 */
export async function connect(address: string | readonly string[], options: ConnectOptions = {}): Promise<Cluster> {
  const { map, seeds } = await discover(address, options);
  return map ? new DirectCluster(map, seeds, options) : new RemoteCluster(seeds, options);
}

/** For those who must talk to the nodes: a gateway's address will not do. */
export async function connectDirect(address: string | readonly string[], options: ConnectOptions = {}): Promise<DirectCluster> {
  const { map, seeds, answered } = await discover(address, options);
  if (!map) throw invalid(`${answered} is a gateway; give the address of a coordinator or a node`);
  return new DirectCluster(map, seeds, options);
}

export async function discover(
  address: string | readonly string[],
  options: ConnectOptions,
): Promise<Description & { seeds: string[]; answered: string }> {
  const seeds = parseAddresses(address);
  const { timeoutMs = DISCOVERY_TIMEOUT_MS } = options;
  checkToken(options.token);
  channelCredentials(options);
  if (!(timeoutMs > 0 && timeoutMs < 2 ** 31))
    throw invalid(`timeoutMs must be a number of milliseconds above 0, not ${timeoutMs}`);
  const endpoints = seeds.map((seed) => new Endpoint(seed, options));
  const describe = async (endpoint: Endpoint): Promise<Description & { answered: string }> => {
    const description = await endpoint.call<Description>(
      DISCOVERY,
      "Describe",
      {},
      { timeoutMs: Math.min(timeoutMs, DISCOVERY_TIMEOUT_MS) },
    );
    if (description.map || description.role === "gateway") return { ...description, answered: endpoint.address };
    throw new StrewnError("UNAVAILABLE", `the ${description.role} at ${endpoint.address} has not joined a cluster yet`);
  };
  try {
    return { ...(await Promise.any(endpoints.map(describe))), seeds };
  } catch (all) {
    const { errors } = all as AggregateError;
    const causes = errors.map(({ message }: Error) => message).join("; ");
    throw (
      errors.find((error) => hasCode(error, "UNAUTHENTICATED")) ??
      new StrewnError("UNAVAILABLE", `${causes}; check the address, and that Strewn runs there`)
    );
  } finally {
    for (const endpoint of endpoints) endpoint.close();
  }
}

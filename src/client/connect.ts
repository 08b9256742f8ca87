import { hasCode, invalid, messageOf, StrewnError } from "../base/errors.js";
import type { ClusterMap } from "../map/types.js";
import { parseAddresses } from "../rpc/address.js";
import { Endpoint } from "../rpc/channel.js";
import { channelCredentials, checkToken, type Security } from "../rpc/security.js";
import { DISCOVERY, type Description } from "../rpc/services.js";
import { TicketSecurity } from "../rpc/tickets/ticket-security.js";
import { ticketIn } from "../rpc/tickets/ticket.js";
import type { Cluster, ConnectOptions } from "../model/api.js";
import { DirectCluster } from "./direct/direct-cluster.js";
import { RemoteCluster } from "./remote/remote-cluster.js";

const DISCOVERY_TIMEOUT_MS = 5000;
const UNTRUSTED = /self.signed|unable to (verify|get local)/;

type Access = ConnectOptions & Security;

interface Discovered extends Description {
  seeds: string[];
  answered: string;
  access: Access;
}

/**
 * Connects through the first of the addresses to answer. Given a coordinator or a node, the client talks to the nodes
 * itself; given a gateway, it sends everything through that. A ticket does for an address, and brings its own token and TLS.
 */
export async function connect(address: string | readonly string[], options: ConnectOptions = {}): Promise<Cluster> {
  const { map, seeds, access } = await discover(address, options);
  return map ? new DirectCluster(map, seeds, access) : new RemoteCluster(seeds, access);
}

/** For those who must talk to the nodes: a gateway's address will not do. */
export async function connectDirect(address: string | readonly string[], options: ConnectOptions = {}): Promise<DirectCluster> {
  const { map, seeds, access } = await discoverMap(address, options);
  return new DirectCluster(map, seeds, access);
}

export async function discoverMap(
  address: string | readonly string[],
  options: Access,
): Promise<Discovered & { map: ClusterMap }> {
  const { map, ...found } = await discover(address, options);
  if (!map) throw invalid(`${found.answered} is a gateway; give the address of a coordinator or a node`);
  return { ...found, map };
}

/** A ticket's secret takes the place of the options' token and TLS. */
export async function discover(address: string | readonly string[], options: Access): Promise<Discovered> {
  const ticket = ticketIn(address);
  if (!ticket) return describeFirst(parseAddresses(address), options);
  return describeFirst(
    ticket.addresses,
    Object.assign(await TicketSecurity.of([ticket.secret]), { timeoutMs: options.timeoutMs }),
  );
}

async function describeFirst(seeds: string[], options: Access): Promise<Discovered> {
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
    return { ...(await Promise.any(endpoints.map(describe))), seeds, access: options };
  } catch (all) {
    const { errors } = all as AggregateError;
    const causes = errors.map(({ message }: Error) => message).join("; ");
    const stranger = options.isFromTicket && endpoints.find((_, at) => UNTRUSTED.test(messageOf(errors[at])));
    if (stranger) throw wrongTicket(stranger.address);
    throw (
      errors.find((error) => hasCode(error, "UNAUTHENTICATED")) ??
      new StrewnError("UNAVAILABLE", `${causes}; check the address, and that Strewn runs there`)
    );
  } finally {
    for (const endpoint of endpoints) endpoint.close();
  }
}

function wrongTicket(address: string): StrewnError {
  const cause = `the ticket is wrong for ${address}: it is another cluster's, or its secret has been rotated`;
  return new StrewnError("UNAUTHENTICATED", `${cause}; take the one in cluster.json on that host`);
}

// Settles which cluster a host belongs to, before it starts any server.

import { setTimeout as delay } from "node:timers/promises";
import { hasCode, invalid, StrewnError } from "../base/errors.js";
import { levelOf } from "../base/release.js";
import { discoverMap } from "../client/connect.js";
import type { EtcdOptions } from "../coordinator/etcd/client.js";
import { newCredentials } from "../gateway/s3/access-keys.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";
import { parseAddress, parseAddresses } from "../rpc/address.js";
import type { Security } from "../rpc/security.js";
import { newSecret, ticketIn } from "../rpc/tickets/ticket.js";
import { Folder, readIdentity } from "../storage/folder.js";
import type { HostFolder } from "./host-folder.js";
import { newHostName, type Ports } from "./placement.js";
import { isRetired, replacedBy } from "./secrets.js";

const JOIN_WAIT_MS = 10_000;
const JOIN_RETRY_MS = 250;

export interface Enrolment {
  /** A ticket, or the addresses of a cluster that has a token of its own. */
  join?: string;
  security: Security;
  disks: string[];
  ports: Ports;
  etcd?: EtcdOptions;
}

/** Resolves to the cluster's map, if it had to ask for that. A host that has joined starts without any other. */
export async function enrol(folder: HostFolder, enrolment: Enrolment): Promise<ClusterMap | undefined> {
  const { state } = folder;
  const { join, security } = enrolment;
  const ticket = join === undefined ? undefined : ticketIn(join);
  if ((ticket || join === undefined) && security.tls && (ticket || state.secrets.length > 0 || !state.name))
    throw invalid("a host makes its own certificates; leave out --tls-*, and see --s3-tls-cert and --http-tls-cert");
  if (join === undefined) return state.name ? undefined : found(folder, enrolment);
  const isKnown = ticket ? state.secrets.includes(ticket.secret) || isRetired(state, ticket.secret) : state.secrets.length === 0;
  // One whose first start failed asks again, since the cluster may have changed.
  if (state.clusterId && isKnown && state.disks.length > 0) return undefined;
  const owners = await ownersOf(enrolment.disks);
  const { map, seeds } = await reach(join, security).catch(async (error: unknown) => {
    // A lone host that has lost its folder has only its disks to ask.
    const map = hasCode(error, "UNAVAILABLE") && !state.clusterId ? await newestMapOn(owners) : undefined;
    return map ? { map, seeds: addressesIn(join) } : Promise.reject(error);
  });
  if (state.clusterId && state.clusterId !== map.clusterId) {
    const cure = "leave out --join, or to give up this host's data, empty --dir and every --disk";
    throw new StrewnError("REFUSED", `this host belongs to another cluster (${state.clusterId}, not ${map.clusterId}); ${cure}`);
  }
  if (!ticket && state.clusterId) throw invalid("this host has joined with a ticket; give --join a ticket, or leave it out");
  if (levelOf(map) < 2) throw new StrewnError("REFUSED", 'this cluster is of level 1; first run "strewn upgrade --finish"');
  await folder.update(() => ({
    ...(ticket ? replacedBy(state, ticket.secret) : { secrets: [] }),
    // A first start that failed may have left it about to found a cluster.
    ...(!state.clusterId && { isCoordinator: false, s3Key: undefined }),
    ...(state.disks.length === 0 && { name: formerName(owners, map, enrolment.ports) ?? newHostName(enrolment.ports, map) }),
    clusterId: map.clusterId,
    peers: seeds,
    coordinators: map.coordinators,
  }));
  return map;
}

export function addressesIn(join: string): string[] {
  return ticketIn(join)?.addresses ?? parseAddresses(join);
}

/** By disk, the id of its node, for those that have joined a cluster. Any trouble with one is reported when its node starts. */
async function ownersOf(disks: string[]): Promise<Map<string, string>> {
  const identities = await Promise.all(disks.map((disk) => readIdentity(disk, "node").catch(() => undefined)));
  return new Map(identities.flatMap((identity, at) => (identity?.clusterId ? [[disks[at], identity.id]] : [])));
}

async function newestMapOn(owners: Map<string, string>): Promise<ClusterMap | undefined> {
  let newest: ClusterMap | undefined;
  for (const disk of owners.keys()) {
    const folder = await Folder.open(disk, "node", true);
    const map = await folder.readMap().finally(() => folder.close());
    if (map && map.epoch > (newest?.epoch ?? 0)) newest = map;
  }
  return newest;
}

/** A host that has lost its folder keeps its name, and so its zone. Disks from another address have moved here. */
function formerName(owners: Map<string, string>, { nodes }: ClusterMap, ports: Ports): string | undefined {
  const ids = [...owners.values()];
  const isOurs = ({ id, address, name, host }: NodeEntry): boolean =>
    ids.includes(id) && parseAddress(address).host === ports.host && name.startsWith(`${host}-`);
  return nodes.find(isOurs)?.host || undefined;
}

async function isInUse(etcd: EtcdOptions): Promise<boolean> {
  const [{ EtcdClient }, { EtcdMapStore }] = await Promise.all([
    import("../coordinator/etcd/client.js"),
    import("../coordinator/etcd/map-store.js"),
  ]);
  const client = new EtcdClient(etcd);
  return Boolean((await new EtcdMapStore(client).load().finally(() => client.close()))?.nodes.length);
}

async function found(folder: HostFolder, { disks, ports, etcd }: Enrolment): Promise<undefined> {
  const [used] = (await ownersOf(disks)).keys();
  if (used)
    throw new StrewnError(
      "REFUSED",
      `${used} holds data of a cluster that ${folder.path} does not know; check --dir, or give --join`,
    );
  if (etcd && (await isInUse(etcd)))
    throw new StrewnError("REFUSED", "etcd has a cluster already; give --join, or another --etcd-prefix");
  const name = newHostName(ports, undefined);
  await folder.update(() => ({ name, secrets: [newSecret()], isCoordinator: true, s3Key: newCredentials() }));
  return undefined;
}

async function reach(join: string, security: Security): ReturnType<typeof discoverMap> {
  const deadline = performance.now() + JOIN_WAIT_MS;
  for (;;) {
    try {
      return await discoverMap(join, security);
    } catch (error) {
      if (!hasCode(error, "UNAVAILABLE") || performance.now() > deadline) throw error;
      await delay(JOIN_RETRY_MS);
    }
  }
}

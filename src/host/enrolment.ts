// Settles which cluster a host belongs to, before it starts any server.

import { setTimeout as delay } from "node:timers/promises";
import { hasCode, invalid, StrewnError } from "../base/errors.js";
import { levelOf } from "../base/release.js";
import { discoverMap } from "../client/connect.js";
import { newCredentials } from "../gateway/s3/access-keys.js";
import type { ClusterMap } from "../map/types.js";
import type { Security } from "../rpc/security.js";
import { newSecret, ticketIn } from "../rpc/tickets/ticket.js";
import { readIdentity } from "../storage/folder.js";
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
  if (state.clusterId && isKnown) return undefined;
  const { map, seeds } = await reach(join, security);
  if (state.clusterId && state.clusterId !== map.clusterId) {
    const cure = "leave out --join, or to give up this host's data, empty --dir and every --disk";
    throw new StrewnError("REFUSED", `this host belongs to another cluster (${state.clusterId}, not ${map.clusterId}); ${cure}`);
  }
  if (!ticket && state.clusterId) throw invalid("this host has joined with a ticket; give --join a ticket, or leave it out");
  if (levelOf(map) < 2) throw new StrewnError("REFUSED", 'this cluster is of level 1; first run "strewn upgrade --finish"');
  await folder.update(() => ({
    ...(ticket ? replacedBy(state, ticket.secret) : { secrets: [] }),
    // A first start that failed may have left it about to found a cluster.
    ...(!state.clusterId && { name: newHostName(enrolment.ports, map), isCoordinator: false, s3Key: undefined }),
    clusterId: map.clusterId,
    peers: seeds,
    coordinators: map.coordinators,
  }));
  return map;
}

async function found(folder: HostFolder, { disks, ports }: Enrolment): Promise<undefined> {
  for (const disk of disks) {
    // Any other trouble with it is reported when its node starts.
    const identity = await readIdentity(disk, "node").catch(() => undefined);
    if (identity?.clusterId)
      throw new StrewnError(
        "REFUSED",
        `${disk} holds data of a cluster that ${folder.path} does not know; check --dir, or give --join`,
      );
  }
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

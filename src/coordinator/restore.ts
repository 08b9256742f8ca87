// Checks the stored map against the nodes' copies, and restores it from them.

import { randomInt } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { invalid, messageOf, StrewnError } from "../base/errors.js";
import type { Log } from "../base/job.js";
import { quote } from "../base/text.js";
import { editGroups } from "../map/edits.js";
import { groupViews } from "../map/groups.js";
import type { ClusterMap, GroupEntry, NodeEntry } from "../map/types.js";
import { Endpoint } from "../rpc/channel.js";
import type { Security } from "../rpc/security.js";
import { DISCOVERY, type Description } from "../rpc/services.js";
import { EPOCH_MAX, outdated } from "./map-keeper.js";
import type { MapStore } from "./map-store.js";

/** A silent node delays every start and take-over by this much. Its first heartbeat is checked too. */
const CHECK_TIMEOUT_MS = 500;
const ASK_TIMEOUT_MS = 2000;
const ASK_TRIES = 3;
const BETWEEN_TRIES_MS = 300;
/** The lost coordinator may have shown a client, or an absent node, epochs that we cannot see. It cannot have got this far. */
export const EPOCH_LEAP = 2 ** 18;

export interface Restore {
  /** Addresses of nodes. One is enough, since its map lists the others. */
  from: string[];
  /** Names of nodes that need not answer. */
  without?: string[];
}

interface Context {
  restore?: Restore;
  security: Security;
  log: Log;
}

/** A node's copy of the map, or why it gave none. */
type Answer = ClusterMap | string;

/** Afterwards no node that answers has a newer map than the store. Only `restore` allows it to change the store for that. */
export async function ensureNewestMap(store: MapStore, { restore, security, log }: Context): Promise<void> {
  const stored = await store.load();
  // A map that no node has joined is what a start on an empty folder leaves behind, and may be replaced.
  const own = stored?.nodes.length ? stored : undefined;
  const newer = own && (await findNewer(own, security));
  if (!restore) {
    if (newer) throw outdated(own.epoch, newer.epoch);
    return;
  }
  const seed = own ? await newerAtSeeds(own, restore, security, newer) : await askSeeds(restore.from, security);
  if (!seed) return log.info({}, "no node has a newer map, so there is nothing to restore");
  const { newest, absent } = await gather(seed, security, restore.without ?? []);
  const map = afterLeap(newest, stored?.epoch ?? 0);
  await store.save(map, stored?.epoch ?? 0);
  log.warn({ fromEpoch: newest.epoch, epoch: map.epoch, without: absent }, "the map is restored from the nodes");
}

async function describe(address: string, security: Security, knownEpoch: number, timeoutMs: number): Promise<Description> {
  const endpoint = new Endpoint(address, security);
  return endpoint.call<Description>(DISCOVERY, "Describe", { knownEpoch }, { timeoutMs }).finally(() => endpoint.close());
}

function newestOf(maps: (Answer | undefined)[], clusterId: string): ClusterMap | undefined {
  const own = maps.filter((map): map is ClusterMap => typeof map === "object" && map?.clusterId === clusterId);
  return own.sort((a, b) => b.epoch - a.epoch)[0];
}

async function findNewer({ nodes, epoch, clusterId }: ClusterMap, security: Security): Promise<ClusterMap | undefined> {
  const ask = ({ address }: NodeEntry): Promise<Answer | undefined> =>
    describe(address, security, epoch, CHECK_TIMEOUT_MS).then(({ map }) => map, messageOf);
  return newestOf(await Promise.all(nodes.filter(({ state }) => state !== "out").map(ask)), clusterId);
}

/** An old map may list none of today's nodes. */
async function newerAtSeeds(
  own: ClusterMap,
  { from }: Restore,
  security: Security,
  found: ClusterMap | undefined,
): Promise<ClusterMap | undefined> {
  const answers = await Promise.all(from.map((address) => askPatiently(address, security)));
  const other = answers.find((answer) => typeof answer !== "string" && answer.clusterId !== own.clusterId);
  if (other) throw invalid("--restore-from names a node of another cluster than the stored map's; restore into an empty store");
  const newest = newestOf([found, ...answers], own.clusterId);
  return newest && newest.epoch > own.epoch ? newest : undefined;
}

async function askPatiently(address: string, security: Security): Promise<Answer> {
  for (let tried = 1; ; tried++) {
    const answer = await describe(address, security, 0, ASK_TIMEOUT_MS).then(
      ({ role, map }) => (role !== "node" ? `${address} is a ${role}, not a node` : (map ?? `${address} has no map yet`)),
      messageOf,
    );
    if (typeof answer !== "string" || tried === ASK_TRIES) return answer;
    await delay(BETWEEN_TRIES_MS);
  }
}

async function askSeeds(addresses: string[], security: Security): Promise<ClusterMap> {
  const answers = await Promise.all(addresses.map((address) => askPatiently(address, security)));
  const maps = answers.filter((answer) => typeof answer !== "string");
  if (maps.length === 0) throw new StrewnError("UNAVAILABLE", `no node of --restore-from gives a map: ${answers.join("; ")}`);
  if (maps.some(({ clusterId }) => clusterId !== maps[0].clusterId))
    throw invalid("the nodes of --restore-from belong to different clusters; name those of one");
  return newestOf(maps, maps[0].clusterId) as ClusterMap;
}

/** Asks every node that the newest map so far lists, until that brings no newer one. */
async function gather(
  seed: ClusterMap,
  security: Security,
  excused: string[],
): Promise<{ newest: ClusterMap; absent: string[] }> {
  const answers = new Map<string, Answer>();
  let newest = seed;
  for (;;) {
    const unasked = newest.nodes.filter(({ address }) => !answers.has(address));
    if (unasked.length === 0) break;
    await Promise.all(unasked.map(async ({ address }) => answers.set(address, await askPatiently(address, security))));
    newest = newestOf([newest, ...answers.values()], seed.clusterId) as ClusterMap;
  }
  const unknown = excused.find((name) => !newest.nodes.some((node) => node.name === name));
  if (unknown !== undefined) throw invalid(`--restore-without names ${quote(unknown)}, and the map has no such node`);
  const absent = newest.nodes.filter(
    ({ state, address }) => state !== "out" && !newestOf([answers.get(address)], seed.clusterId),
  );
  if (absent.some(({ name }) => !excused.includes(name))) throw refusal(absent, answers);
  return { newest, absent: absent.map(({ name }) => name) };
}

function refusal(absent: NodeEntry[], answers: Map<string, Answer>): StrewnError {
  const causes = absent.map(({ name, address }) => {
    const answer = answers.get(address);
    return `${quote(name)}: ${typeof answer === "string" ? answer : `${address} belongs to another cluster`}`;
  });
  return new StrewnError(
    "UNAVAILABLE",
    `nothing was restored, since a node that does not answer may have a newer map (${causes.join("; ")}). Start those nodes, ` +
      `or give up any change that only they know of with --restore-without ${quote(absent.map(({ name }) => name).join())}`,
  );
}

/**
 * The leap is partly random, so that two restores from one copy end far apart. Every group takes the new epoch too, since a
 * holder may have adopted an unseen one from a client, and would refuse the group's old epoch for ever.
 */
function afterLeap(map: ClusterMap, storedEpoch: number): ClusterMap {
  const epoch = Math.max(map.epoch, storedEpoch) + EPOCH_LEAP + randomInt(EPOCH_LEAP);
  if (epoch >= EPOCH_MAX) throw new StrewnError("REFUSED", "the map has too few epochs left; copy the data to a new cluster");
  const edit = (entry: GroupEntry): GroupEntry => ({ ...entry, epoch });
  const edits = map.pools.flatMap((pool) => groupViews(pool).map(({ group }) => ({ pool, group, edit })));
  return { ...editGroups(map, edits), epoch };
}

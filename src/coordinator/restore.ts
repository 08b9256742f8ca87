// Checks the stored map against the nodes' copies, and restores it from them.

import type { Random } from "../base/clock.js";
import { invalid, StrewnError } from "../base/errors.js";
import type { Log } from "../base/job.js";
import { levelOf } from "../base/release.js";
import { quote } from "../base/text.js";
import { descendsFrom, isAbandoned, versionOf } from "../map/lineage.js";
import { membersOf } from "../map/majority.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";
import type { StoredMaps } from "../rpc/services.js";
import { afterLeap, type SeenEpochs } from "./leap.js";
import { outdated } from "./map-keeper.js";
import type { MapStore } from "./map-store.js";

export interface Restore {
  /** Addresses of nodes. One is enough, since its map lists the others. */
  from: string[];
  /** Names of nodes that need not answer. */
  without?: string[];
  /** Nor need any, if they are fewer than half: no published map is on so few alone. */
  withoutMinority?: boolean;
}

interface Context {
  restore?: Restore;
  random: Random;
  log: Log;
}

/** A node's copies of the map, or why it gave none. */
export type Answer = StoredMaps | string;

interface Gathered {
  newest: ClusterMap;
  /** The names of the members that gave no map. */
  absent: string[];
  seen: SeenEpochs;
}

/** Neither call rejects. */
export interface NodeMaps {
  /** One short try, for the copies with at least this epoch. */
  glance(address: string, fromEpoch: number): Promise<Answer>;
  /** With an id, only that node may answer: others can share its address. */
  askPatiently(address: string, nodeId?: string): Promise<Answer>;
}

/** Afterwards the stored map descends from that of each node that answers. Only `restore` allows it to change the store. */
export async function ensureNewestMap(store: MapStore, nodes: NodeMaps, { restore, random, log }: Context): Promise<void> {
  const stored = await store.load();
  // A map that no node has joined is what a start on an empty folder leaves behind, and may be replaced.
  const own = stored?.nodes.length ? stored : undefined;
  // A restore must see forks too, whose epochs may be lower than ours.
  const glances = own ? membersOf(own).map(({ address }) => nodes.glance(address, restore ? 0 : own.epoch)) : [];
  if (!restore) {
    const newer = own && missedBy(own, await Promise.all(glances));
    if (newer) throw outdated(own.epoch, newer.epoch);
    return;
  }
  const answers = await Promise.all(restore.from.map((address) => nodes.askPatiently(address)));
  if (own && mapsIn(answers).some(({ clusterId }) => clusterId !== own.clusterId))
    throw invalid("--restore-from names a node of another cluster than the stored map's; restore into an empty store");
  // An old map may list none of today's nodes.
  const seed = own ? missedBy(own, [...answers, ...(await Promise.all(glances))]) : newestAtSeeds(answers);
  if (!seed) return log.info({}, "no node has a newer map, so there is nothing to restore");
  const { newest, absent, seen } = await gather(seed, nodes, restore);
  const map = afterLeap(newest, { ...seen, highest: Math.max(seen.highest, stored?.epoch ?? 0) }, random);
  await store.save(map, stored?.epoch ?? 0);
  log.warn({ fromEpoch: newest.epoch, epoch: map.epoch, without: absent }, "the map is restored from the nodes");
}

function mapsIn(answers: (Answer | undefined)[], kinds: (keyof StoredMaps)[] = ["map", "proposal"]): ClusterMap[] {
  return answers.flatMap((answer) => (typeof answer === "object" ? kinds.flatMap((kind) => answer[kind] ?? []) : []));
}

/**
 * A proposal may have been published, unless it is of another history than the newest map in use, or has been abandoned.
 * The level outranks the epoch, since a restore by an older release strips the map and leaps.
 */
function newestOf(answers: (Answer | undefined)[], clusterId: string): ClusterMap | undefined {
  const newestFirst = (kind: keyof StoredMaps): ClusterMap[] =>
    mapsIn(answers, [kind])
      .filter((map) => map.clusterId === clusterId)
      .sort((a, b) => levelOf(b) - levelOf(a) || b.epoch - a.epoch);
  const used = newestFirst("map").at(0);
  return newestFirst("proposal").find((one) => descendsFrom(one, versionOf(used)) && !isAbandoned(one, used)) ?? used;
}

/** The nodes' newest map, if ours does not descend from it or from one that is in use. */
function missedBy(own: ClusterMap, answers: Answer[]): ClusterMap | undefined {
  const newest = newestOf(answers, own.clusterId);
  const used = mapsIn(answers, ["map"]).filter(({ clusterId }) => clusterId === own.clusterId);
  return [newest, ...used].every((map) => descendsFrom(own, versionOf(map))) ? undefined : newest;
}

function newestAtSeeds(answers: Answer[]): ClusterMap {
  const maps = mapsIn(answers);
  if (maps.length === 0) throw new StrewnError("UNAVAILABLE", `no node of --restore-from gives a map: ${answers.join("; ")}`);
  if (maps.some(({ clusterId }) => clusterId !== maps[0].clusterId))
    throw invalid("the nodes of --restore-from belong to different clusters; name those of one");
  return newestOf(answers, maps[0].clusterId) as ClusterMap;
}

/** Asks every node that the newest map so far lists, until that brings no newer one. */
async function gather(seed: ClusterMap, nodes: NodeMaps, restore: Restore): Promise<Gathered> {
  const { without: excused = [], withoutMinority } = restore;
  const answers = new Map<string, Answer>();
  let newest = seed;
  for (;;) {
    const unasked = newest.nodes.filter((node) => !answers.has(keyOf(node)));
    if (unasked.length === 0) break;
    await Promise.all(unasked.map(async (node) => answers.set(keyOf(node), await nodes.askPatiently(node.address, node.id))));
    newest = newestOf([{ proposal: seed }, ...answers.values()], seed.clusterId) as ClusterMap;
  }
  const answerOf = (node: NodeEntry): Answer | undefined => answers.get(keyOf(node));
  if (membersOf(newest).some((node) => isForkedFrom(newest, answerOf(node)))) newest = oneSideOfFork(newest, answerOf, excused);
  const unknown = excused.find((name) => !newest.nodes.some((node) => node.name === name));
  if (unknown !== undefined) throw invalid(`--restore-without names ${quote(unknown)}, and the map has no such node`);
  const absent = membersOf(newest).filter((node) => !newestOf([answerOf(node)], seed.clusterId));
  const isMinority = withoutMinority && absent.length * 2 < membersOf(newest).length;
  if (!isMinority && absent.some(({ name }) => !excused.includes(name))) throw refusal(absent, answers);
  const highestOf = (maps: ClusterMap[]): number =>
    Math.max(0, ...maps.filter(({ clusterId }) => clusterId === seed.clusterId).map(({ epoch }) => epoch));
  const seen = { highest: highestOf(mapsIn([...answers.values()])), used: highestOf(mapsIn([...answers.values()], ["map"])) };
  return { newest, absent: absent.map(({ name }) => name), seen };
}

function isForkedFrom(map: ClusterMap, answer: Answer | undefined): boolean {
  const isRival = (used: ClusterMap): boolean => used.clusterId === map.clusterId && levelOf(used) === levelOf(map);
  return mapsIn([answer], ["map"]).some((used) => isRival(used) && !descendsFrom(map, versionOf(used)));
}

/** An epoch does not tell which of two histories matters more, so the operator must give one up. */
function oneSideOfFork(newest: ClusterMap, answerOf: (node: NodeEntry) => Answer | undefined, excused: string[]): ClusterMap {
  const heard = membersOf(newest).filter((node) => !excused.includes(node.name) && mapsIn([answerOf(node)], ["map"]).length > 0);
  const chosen = newestOf(heard.map(answerOf), newest.clusterId) ?? newest;
  const others = heard.filter((node) => isForkedFrom(chosen, answerOf(node)));
  if (others.length === 0) return chosen;
  const sideOf = (nodes: NodeEntry[]): string => {
    const pools = newestOf(nodes.map(answerOf), newest.clusterId)?.pools.map(({ name }) => name) ?? [];
    return `${quote(nodes.map(({ name }) => name).join())}, with the pools ${quote(pools.join())}`;
  };
  const sides = `${sideOf(heard.filter((node) => !others.includes(node)))}; and ${sideOf(others)}`;
  const cure = "give --restore-without the nodes whose changes may be undone";
  throw new StrewnError("REFUSED", `nothing was restored, since the nodes use maps of two histories: ${sides}; ${cure}`);
}

function keyOf({ id, address }: Pick<NodeEntry, "id" | "address">): string {
  return `${id} ${address}`;
}

function refusal(absent: NodeEntry[], answers: Map<string, Answer>): StrewnError {
  const causes = absent.map(({ id, name, address }) => {
    const answer = answers.get(keyOf({ id, address }));
    return `${quote(name)}: ${typeof answer === "string" ? answer : `${address} belongs to another cluster`}`;
  });
  return new StrewnError(
    "UNAVAILABLE",
    `nothing was restored, since a node that does not answer may have a newer map (${causes.join("; ")}). Start those nodes, ` +
      `or give up any change that only they know of with --restore-without ${quote(absent.map(({ name }) => name).join())}`,
  );
}

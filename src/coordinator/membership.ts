import type { Clock } from "../base/clock.js";
import { invalid, StrewnError } from "../base/errors.js";
import type { Log } from "../base/job.js";
import { quote } from "../base/text.js";
import { assign, withNode, type Assignment } from "../map/edits.js";
import { groupViews, slotOf } from "../map/groups.js";
import type { ClusterMap, NodeEntry, NodeState } from "../map/types.js";
import { parseAddress } from "../rpc/address.js";
import type { Heartbeat } from "../rpc/services.js";
import { NO_ANSWER } from "../rpc/status.js";
import type { MapKeeper } from "./map-keeper.js";

const DOWN_AFTER_MS = 2500;
/** Nodes that start together with the coordinator need a moment. */
const START_GRACE_MS = 2500;
/** A gap this long between our own checks means that we stalled, not the nodes. */
const OWN_STALL_MS = 1500;
/** When most nodes were away, as after a power cut, the rest are likely to follow the first ones back. */
const RETURN_GRACE_MS = 15_000;
const NODES_MAX = 10_000;
const LABEL = /^[^\p{Cc}]{0,64}$/u;

export interface MembershipOptions {
  clock: Clock;
  log: Log;
  outAfterMs: number;
  /** Resolves to why the node with this id cannot be reached at this address, or to nothing if it can. */
  probe(address: string, nodeId: string): Promise<string | undefined>;
}

/** Registers nodes, and judges from their heartbeats which are up, down and out. */
export class Membership {
  /** When a node last registered or came back. */
  changedAt: number;
  /** Most nodes seem to be gone, or just were, which is likelier to be our own fault. */
  isSuspicious = false;
  private readonly heardAt = new Map<number, number>();
  /** No silence is counted from before this. */
  private listeningSince: number;
  private mostDownAt = -Infinity;
  private checkedAt: number;

  constructor(
    private readonly maps: MapKeeper,
    private readonly options: MembershipOptions,
  ) {
    this.changedAt = this.checkedAt = options.clock.elapsed();
    this.listeningSince = this.checkedAt + START_GRACE_MS;
  }

  /** Resolves to the map, if it is newer than the node's. */
  async heartbeat(beat: Heartbeat): Promise<ClusterMap | undefined> {
    let map = this.maps.current();
    checkHeartbeat(map, beat);
    const known = map.nodes.find(({ id }) => id === beat.id);
    if (known?.address !== beat.address) await this.checkAddress(beat, known);
    if (known) this.heardAt.set(known.number, this.options.clock.elapsed());
    if (!known || !isAsKnown(known, beat)) map = await this.maps.change((current) => this.admit(current, beat));
    return map.epoch > beat.knownEpoch ? map : undefined;
  }

  async check(): Promise<void> {
    const { clock, outAfterMs, log } = this.options;
    const now = clock.elapsed();
    if (now - this.checkedAt > OWN_STALL_MS) this.listeningSince = now;
    this.checkedAt = now;
    const silentMs = ({ number }: NodeEntry): number =>
      now - Math.max(this.heardAt.get(number) ?? -Infinity, this.listeningSince);
    const isDown = (node: NodeEntry): boolean => node.state === "down" || silentMs(node) > DOWN_AFTER_MS;
    const members = this.maps.current().nodes.filter(({ state }) => state !== "out");
    // Nodes that vanish together fall silent up to a heartbeat apart.
    const isMostSilent = members.filter((node) => isDown(node) || silentMs(node) > DOWN_AFTER_MS / 2).length * 2 > members.length;
    if (members.filter(isDown).length * 2 > members.length) this.mostDownAt = now;
    this.isSuspicious = isMostSilent || (now - this.mostDownAt < RETURN_GRACE_MS && members.some(isDown));
    const stateOf = (node: NodeEntry): NodeState => {
      if (node.state === "out" || !isDown(node)) return node.state;
      const isOverdue = Math.min(silentMs(node), now - this.mostDownAt) > outAfterMs;
      return !this.isSuspicious && (isOverdue || node.draining) ? "out" : "down";
    };
    await this.maps.change((map) =>
      map.nodes.reduce((edited, node) => {
        const state = stateOf(node);
        if (state === node.state) return edited;
        log.warn({ node: node.name, state }, "a node is silent");
        return withNode(edited, { ...node, state });
      }, map),
    );
  }

  private async checkAddress(beat: Heartbeat, known: NodeEntry | undefined): Promise<void> {
    const { probe } = this.options;
    const obstacle = await probe(beat.address, beat.id);
    if (obstacle) {
      // A busy node is slow to answer too, so that is worth another try.
      const code = obstacle.includes(NO_ANSWER) ? "UNAVAILABLE" : "INVALID_ARGUMENT";
      throw new StrewnError(code, `the coordinator cannot reach this node at ${beat.address} (${obstacle}); correct --advertise`);
    }
    if (known?.state !== "up" || !this.heardAt.has(known.number) || (await probe(known.address, beat.id))) return;
    // One process can answer at two addresses; two processes keep sending heartbeats for both.
    if (this.options.clock.elapsed() - (this.heardAt.get(known.number) ?? 0) > DOWN_AFTER_MS) return;
    throw new StrewnError(
      "UNAVAILABLE",
      `node ${quote(known.name)} already runs at ${known.address}; a node's folder must not be copied`,
    );
  }

  private admit(map: ClusterMap, beat: Heartbeat): ClusterMap {
    const known = map.nodes.find(({ id }) => id === beat.id);
    if (known && isAsKnown(known, beat)) return map;
    const { id, address, zone, capacityBytes, damageId } = beat;
    const number = known?.number ?? map.nodes.length;
    if (number >= NODES_MAX) throw new StrewnError("REFUSED", `a cluster takes at most ${NODES_MAX} nodes in its life`);
    const name = known?.name ?? (beat.name || freeName(map));
    if (!known) map = vacateName(map, name, address);
    map = withNode(map, {
      number,
      id,
      name,
      address,
      zone,
      capacityBytes,
      state: "up",
      draining: known?.draining ?? false,
      damageId,
    });
    this.changedAt = this.options.clock.elapsed();
    this.heardAt.set(number, this.changedAt);
    this.options.log.info({ node: name, address }, known ? "a node is back" : "a node has registered");
    return known && known.damageId !== damageId ? assign(map, newTenuresFor(map, number)) : map;
  }
}

function checkHeartbeat(map: ClusterMap, { clusterId, id, name, zone, address, damageId, capacityBytes }: Heartbeat): void {
  if (clusterId !== "" && clusterId !== map.clusterId) {
    const cure =
      "point the node at its own coordinator, or if that has lost its map, stop it, start the nodes, and start it with " +
      "--restore-from. Only to give up the node's data, give it an empty folder";
    throw new StrewnError(
      "REFUSED",
      `the node's folder belongs to another cluster (${clusterId}, not ${map.clusterId}); ${cure}`,
    );
  }
  if (![name, zone, id, damageId].every((text) => LABEL.test(text)) || id === "") {
    throw invalid("a node's name and zone are at most 64 characters each, without control characters");
  }
  if (capacityBytes <= 0) throw invalid("a node's capacity must be above 0");
  parseAddress(address);
}

function isAsKnown(known: NodeEntry, beat: Heartbeat): boolean {
  const isSameDisk = known.capacityBytes === beat.capacityBytes && known.damageId === beat.damageId;
  return known.state === "up" && known.address === beat.address && known.zone === beat.zone && isSameDisk;
}

function freeName({ nodes }: ClusterMap): string {
  for (let number = nodes.length + 1; ; number++) if (!nodes.some(({ name }) => name === `node${number}`)) return `node${number}`;
}

/** A new folder under an old name is a replaced disk: the old node is out, and keeps a name that tells it apart. */
function vacateName(map: ClusterMap, name: string, address: string): ClusterMap {
  const old = map.nodes.find((node) => node.name === name);
  if (!old) return map;
  if (old.state === "up" && old.address !== address) {
    throw new StrewnError("UNAVAILABLE", `the node at ${old.address} has the name ${quote(name)}; give this one another --name`);
  }
  return withNode(map, { ...old, name: `${name}~${old.id.slice(0, 8)}`, state: "out" });
}

/** A node that may have lost records joins each of its groups afresh. */
function newTenuresFor(map: ClusterMap, node: number): Assignment[] {
  return map.pools.flatMap((pool) =>
    groupViews(pool).flatMap((view): Assignment[] => {
      const seat = slotOf(view, node);
      return seat ? [{ pool, group: view.group, slot: seat.slot, node, joining: "rebuild", sources: [] }] : [];
    }),
  );
}

// A node on an empty folder that takes another's name or address is a new disk, or a disk that is not mounted.

import type { Clock } from "../base/clock.js";
import { quote } from "../base/text.js";
import { groupViews } from "../map/groups.js";
import { membersOf } from "../map/majority.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";
import type { Heartbeat } from "../rpc/services.js";
import { namesOf } from "./publisher.js";

/** A newcomer that has not called for this long has been stopped. */
const FORGET_AFTER_MS = 5000;
const NEWCOMERS_MAX = 1000;

/** Lets one such node in at a time, and only while all other nodes are there: the cluster bears one mistake, not several. */
export class ReplacementGate {
  /** By id. */
  private readonly newcomers = new Map<string, { reason: string; firstAt: number; lastAt: number }>();

  /** `heardAt` gives the time of a node's last heartbeat. */
  constructor(
    private readonly clock: Clock,
    private readonly heardAt: (node: NodeEntry) => number,
  ) {}

  /** Why a node that the map does not know must wait, or nothing if it may register. */
  reasonToWait(map: ClusterMap, beat: Heartbeat): string | undefined {
    const now = this.clock.elapsed();
    this.forgetStopped();
    const firstAt = this.newcomers.get(beat.id)?.firstAt ?? now;
    this.newcomers.delete(beat.id);
    const old = predecessorOf(map, beat);
    if (!old || beat.replace) return undefined;
    // Hosts that boot together come within one heartbeat, before any of them looks silent.
    const absent = membersOf(map).filter((node) => node !== old && (node.state !== "up" || this.heardAt(node) <= firstAt));
    const others = [...absent, ...beingReplaced(map)];
    if (others.length === 0) return undefined;
    const reason =
      `a node on an empty folder waits to replace ${quote(old.name)}, while other nodes are absent or being replaced ` +
      `(${namesOf(others)}); if its disk is not mounted, stop it and mount that, and if the disk is gone, give it --replace`;
    if (this.newcomers.size < NEWCOMERS_MAX) this.newcomers.set(beat.id, { reason, firstAt, lastAt: now });
    return reason;
  }

  warnings(map: ClusterMap): string[] {
    this.forgetStopped();
    const replaced = beingReplaced(map).filter((node) => node.name === retiredName({ ...node, name: baseName(node) }));
    return [
      ...[...this.newcomers.values()].map(({ reason }) => reason),
      ...replaced.map(
        (node) =>
          `node ${quote(baseName(node))} started on an empty folder, and the data of its old one is being rebuilt; ` +
          "if its disk is only not mounted, stop it and mount that",
      ),
    ];
  }

  private forgetStopped(): void {
    for (const [id, { lastAt }] of this.newcomers) if (this.clock.elapsed() - lastAt > FORGET_AFTER_MS) this.newcomers.delete(id);
  }
}

/** The member whose name or address a new node has. An address says nothing of a node that shares it with its host's others. */
export function predecessorOf(map: ClusterMap, { name, address, hostNodes }: Heartbeat): NodeEntry | undefined {
  const members = membersOf(map);
  return members.find((node) => node.name === name) ?? (hostNodes ? undefined : members.find((node) => node.address === address));
}

/** What a node is called once another has its name. */
export function retiredName({ name, id }: NodeEntry): string {
  return `${name}~${id.slice(0, 8)}`;
}

function baseName({ name }: NodeEntry): string {
  return name.slice(0, name.lastIndexOf("~"));
}

/** The nodes that are out, and whose pages are not all rebuilt. */
function beingReplaced(map: ClusterMap): NodeEntry[] {
  const out = map.nodes.filter(({ state }) => state === "out");
  const views = out.length > 0 ? map.pools.flatMap(groupViews) : [];
  const holders = new Set(views.flatMap(({ slots, formers }) => [...slots, ...formers].map(({ node }) => node)));
  return out.filter(({ number }) => holders.has(number));
}

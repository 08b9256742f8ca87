import type { ClusterStatus, NodeStatus, PoolStatus } from "../../base/admin-types.js";
import { groupBy } from "../../coding/lists.js";
import { byName, refusesWrites } from "./pieces.js";

const NAMES_MAX = 3;

export interface ClusterEvent {
  /** A class of the style sheet, which gives its colour. */
  tone: string;
  /** The nodes or pools that it is about. */
  subject: string;
  text: string;
}

type Change = [tone: string, text: string];

/** How to compare two lists of nodes, or of pools. */
interface Kind<T> {
  noun: string;
  keyOf(item: T): string;
  added: Change;
  removed: Change;
  changes(then: T, now: T): (Change | false)[];
}

const STATE_TEXTS = { up: "came back up", down: "went down", out: "went out" };

const NODES: Kind<NodeStatus> = {
  noun: "Node",
  keyOf: ({ id }) => id,
  added: ["up", "joined"],
  removed: ["used", "left the cluster"],
  changes(then, { state, condition, cause, draining, maintenanceUntilMs }) {
    const isMaintained = maintenanceUntilMs > 0;
    return [
      isMaintained !== then.maintenanceUntilMs > 0 && ["draining", isMaintained ? "entered maintenance" : "left maintenance"],
      condition !== then.condition && condition !== "" && [condition, `became ${condition} (${cause})`],
      condition === "" && then.condition === "slow" && state === "up" && ["up", "got back up to speed"],
      state !== then.state && [state, STATE_TEXTS[state]],
      draining !== then.draining && ["draining", draining ? "began to drain" : "stopped draining"],
    ];
  },
};

const POOLS: Kind<PoolStatus> = {
  noun: "Pool",
  keyOf: ({ name }) => name,
  added: ["up", "appeared"],
  removed: ["used", "got removed or renamed"],
  changes: (then, now) => [
    !refusesWrites(then) && refusesWrites(now) && ["unavailable", "began to refuse writes"],
    refusesWrites(then) && !refusesWrites(now) && ["up", "began to take writes again"],
  ],
};

/** Effects come before their likely causes. The same change to several nodes or pools is one event. */
export function eventsBetween(before: ClusterStatus, after: ClusterStatus): ClusterEvent[] {
  const events = [...eventsOf(NODES, before.nodes, after.nodes), ...eventsOf(POOLS, before.pools, after.pools)];
  const text = after.health === "rebuilding" ? "began to rebuild" : `became ${after.health}`;
  if (before.health !== after.health) events.push({ tone: after.health, subject: "The cluster", text });
  return events.reverse();
}

function eventsOf<T extends { name: string }>(kind: Kind<T>, before: T[], after: T[]): ClusterEvent[] {
  const [earlier, later] = [before, after].map((items) => new Map(items.map((item) => [kind.keyOf(item), item])));
  const changes = [...new Map([...earlier, ...later])].flatMap(([key, { name }]) => {
    const [then, now] = [earlier.get(key), later.get(key)];
    const found = then && now ? kind.changes(then, now) : [now ? kind.added : kind.removed];
    return found.flatMap((change) => (change ? [{ name, tone: change[0], text: change[1] }] : []));
  });
  return [...groupBy(changes, ({ text }) => text)].map(([text, alike]) => {
    const names = alike.map(({ name }) => name).sort(byName);
    const more = names.length > NAMES_MAX ? ` and ${names.length - NAMES_MAX} more` : "";
    const subject = `${kind.noun}${names.length > 1 ? "s" : ""} ${names.slice(0, NAMES_MAX).join(", ")}${more}`;
    return { tone: alike[0].tone, subject, text };
  });
}

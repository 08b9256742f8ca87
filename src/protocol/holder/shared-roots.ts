import { hash } from "node:crypto";
import { findView, slotOf } from "../../map/groups.js";
import type { ClusterMap } from "../../map/types.js";
import type { AcceptorState } from "./acceptor-state.js";
import type { GroupRoot } from "../messages.js";
import { rootOf } from "./group-summary.js";

/** For each peer, the roots of the groups in which both it and this node vote. Empty groups are left out. */
export class SharedRoots {
  private asOf: { map: ClusterMap; revision: number } | undefined;
  private readonly byPeer = new Map<number, { roots: GroupRoot[]; digest: string }>();

  constructor(
    private readonly acceptor: AcceptorState,
    private readonly node: number,
  ) {}

  sharedWith(peer: number): { roots: GroupRoot[]; digest: string } {
    const { revision } = this.acceptor;
    const map = this.acceptor.map();
    if (this.asOf?.map !== map || this.asOf.revision !== revision) this.gather(map);
    this.asOf = { map, revision };
    const shared = this.byPeer.get(peer) ?? { roots: [], digest: "" };
    if (!shared.digest) {
      const text = shared.roots.map(({ pool, group, root }) => `${pool}/${group}/${root}`).join();
      shared.digest = hash("sha256", text).slice(0, 16);
    }
    return shared;
  }

  private gather(map: ClusterMap): void {
    this.byPeer.clear();
    for (const { pool, group, branches } of [...this.acceptor.store.groups()].sort(
      (a, b) => a.pool - b.pool || a.group - b.group,
    )) {
      const { digest: root, blocks } = rootOf(branches);
      const view = blocks > 0 ? findView(map, pool, group) : undefined;
      if (!view || slotOf(view, this.node)?.joining !== "") continue;
      const entry = { pool, group, root };
      for (const { node, joining } of view.slots) {
        if (!this.byPeer.has(node)) this.byPeer.set(node, { roots: [], digest: "" });
        if (!joining) this.byPeer.get(node)?.roots.push(entry);
      }
    }
  }
}

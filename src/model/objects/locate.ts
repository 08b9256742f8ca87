import { StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { groupView } from "../../map/groups.js";
import type { NodeState, PoolEntry } from "../../map/types.js";
import { checkKey } from "../checks.js";
import { piecesOf } from "./extents.js";
import { bodyRef, OBJECT, readHead, refOf } from "../head.js";
import type { Session } from "../session.js";

const BLOCKS_SHOWN_MAX = 1000;

export interface BlockLocation {
  kind: "head" | "body";
  /** The object's bytes that lie in this block. */
  offset: number;
  size: number;
  group: number;
  holders: { slot: number; node: string; address: string; zone: string; state: NodeState }[];
}

export interface Location {
  key: string;
  size: number;
  code: string;
  /** The head, then the first thousand body blocks. */
  blocks: BlockLocation[];
}

export async function locateObject(session: Session, pool: PoolEntry, key: string): Promise<Location> {
  checkKey(key);
  const { proposer } = session;
  const ref = refOf(pool, OBJECT + key);
  const { value, extents } = await readHead(proposer, ref, session.limits());
  if (!value) throw new StrewnError("NOT_FOUND", `there is no key ${quote(key)} in pool ${pool.name}`);
  const holdersOf = (group: number): BlockLocation["holders"] =>
    groupView(proposer.pool(pool.id), group).slots.map(({ slot, node }) => {
      const { name, address, zone, state } = proposer.maps.current().nodes[node];
      return { slot, node: name, address, zone, state };
    });
  const blocks: BlockLocation[] = [
    { kind: "head", offset: 0, size: value.uploadId ? 0 : value.size, group: ref.group, holders: holdersOf(ref.group) },
  ];
  let offset = 0;
  for (const extent of extents) {
    for (const { index, range } of piecesOf(extent.blockBytes, { offset: 0, length: extent.size })) {
      if (blocks.length > BLOCKS_SHOWN_MAX) break;
      const { group } = bodyRef(pool, value.uploadId as string, extent, index);
      blocks.push({ kind: "body", offset, size: range.length, group, holders: holdersOf(group) });
      offset += range.length;
    }
  }
  return { key, size: value.size, code: pool.code, blocks };
}

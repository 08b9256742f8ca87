import type { Command } from "commander";
import { sum } from "../../coding/lists.js";
import type { BlockLocation, Location } from "../../model/objects/locate.js";
import { withClientFlags, withDirectCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { table } from "../view/table.js";
import { parseTarget } from "../target.js";
import { formatSize } from "../units.js";

export function define(command: Command): void {
  command.description("show which nodes hold an object").argument("<pool/key>");
  withClientFlags(command).action(async (target: string, flags: ClientFlags) => {
    const { pool, key } = parseTarget(target);
    report(flags, await withDirectCluster(flags, (cluster) => cluster.locate(pool, key)), describe);
  });
  withExamples(command, "strewn locate default/cat.jpg");
}

function describe({ key, size, code, blocks }: Location): string[] {
  const holdersOf = ({ holders }: BlockLocation): string =>
    holders.map(({ node, state }) => (state === "up" ? node : `${node}(${state})`)).join(" ");
  const rows = blocks.map((block) => [
    block.kind,
    formatSize(block.offset),
    formatSize(block.size),
    block.group,
    holdersOf(block),
  ]);
  const unlisted = size - sum(blocks.map((block) => block.size));
  return [
    `${key}: ${formatSize(size)}, coded ${code}`,
    ...table([["BLOCK", "OFFSET", "SIZE", "GROUP", "HOLDERS, BY SLOT"], ...rows], { right: [1, 2, 3] }),
    ...(unlisted > 0 ? [`and ${formatSize(unlisted)} more, in the groups that follow`] : []),
  ];
}

import type { Command } from "commander";
import type { ScrubReport } from "../../base/admin-types.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { interruption } from "../interrupt.js";
import { fail, report } from "../view/output.js";
import { table } from "../view/table.js";
import { showing } from "../view/terminal.js";
import { formatDuration, formatSize, plural } from "../units.js";

export function define(command: Command): void {
  command.description("check every page, repair what is bad, and report").argument("[pool]", "only this pool");
  withClientFlags(command).action(run);
  withExamples(command, "strewn scrub", "strewn scrub photos --json");
}

async function run(pool: string | undefined, flags: ClientFlags): Promise<void> {
  const startedAt = performance.now();
  const elapsed = (): string => formatDuration(performance.now() - startedAt);
  const found = await withCluster(flags, (cluster) =>
    showing(
      () => `scrubbing for ${elapsed()}`,
      () => cluster.scrub({ pool, signal: interruption() }),
    ),
  );
  report(flags, found, () => describe(found, elapsed()));
  const unrepaired = found.badPages.filter(({ repaired }) => !repaired).length;
  if (unrepaired > 0) fail(new Error(`${plural(unrepaired, "page")} could not be repaired; "strewn status" names any lost keys`));
  if (found.incompleteGroups > 0)
    fail(new Error(`${plural(found.incompleteGroups, "group")} could not be checked in full; scrub again once every node is up`));
}

function describe({ checkedBytes, badPages }: ScrubReport, elapsed: string): string[] {
  const summary = `checked ${formatSize(checkedBytes)} in ${elapsed}`;
  if (badPages.length === 0) return [`${summary}: no bad pages`];
  const rows = badPages.map(({ node, group, slot, fault, repaired, pool, key }) => [
    node,
    group,
    slot,
    fault,
    repaired ? "yes" : "no",
    `${pool}/${key}`,
  ]);
  return [
    `${summary}: ${plural(badPages.length, "bad page")}`,
    ...table([["NODE", "GROUP", "SLOT", "FAULT", "REPAIRED", "KEY"], ...rows], { right: [1, 2] }),
  ];
}

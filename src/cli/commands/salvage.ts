import type { Command } from "commander";
import type { SalvageReport } from "../../base/admin-types.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { EXIT_FAILURE, report } from "../view/output.js";
import { plural } from "../units.js";

interface Flags extends ClientFlags {
  dryRun?: boolean;
}

export function define(command: Command): void {
  command
    .summary("restart the groups that have lost their quorum")
    .description(
      "Restart the groups that have lost their quorum, from what survives. Recent writes may be gone, so first try to bring the lost nodes back.",
    )
    .argument("[pool]", "only this pool")
    .option("-n, --dry-run", "say what would be done, and change nothing");
  withClientFlags(command).action(async (pool: string | undefined, flags: Flags) => {
    const { dryRun } = flags;
    const salvaged = await withCluster(flags, (cluster) => cluster.salvage({ pool, dryRun }));
    report(flags, salvaged, () => describe(salvaged, dryRun ? "would restart" : "restarted"));
    if (!dryRun && salvaged.pools.some(({ stoppedGroups }) => stoppedGroups.length > 0)) process.exitCode = EXIT_FAILURE;
  });
  withExamples(command, "strewn salvage --dry-run", "strewn salvage photos");
}

function describe({ pools }: SalvageReport, verb: string): string[] {
  if (pools.length === 0) return ["no group has lost its quorum, so there is nothing to salvage"];
  const lines = pools.map(({ pool, restartedGroups, stoppedGroups }) => {
    const stopped =
      stoppedGroups.length > 0 ? `; too few nodes are left for ${stoppedGroups.length} more: add nodes, and salvage again` : "";
    return `pool ${pool}: ${verb} ${plural(restartedGroups.length, "group")}${stopped}`;
  });
  return [...lines, ...new Set(pools.map(({ warning }) => `warning: ${warning}`))];
}

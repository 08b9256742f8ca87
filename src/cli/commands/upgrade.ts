import type { Command } from "commander";
import { StrewnError } from "../../base/errors.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { upgradeLines, upgradeReport } from "../view/release-view.js";

interface Flags extends ClientFlags {
  finish?: boolean;
  pool?: string;
}

export function define(command: Command): void {
  command
    .summary("show each server's release, or finish an upgrade")
    .description(
      "Show each server's release and level. An upgraded cluster keeps its old level, at which any server can go back, until --finish.",
    )
    .option("--finish", "raise the cluster's level; older servers can then no longer run in it")
    .option("--pool <name>", "raise this pool to the cluster's level; older SDKs and gateways can then no longer use it");
  withClientFlags(command).action(run);
  withExamples(command, "strewn upgrade", "strewn upgrade --finish", "strewn upgrade --pool volumes");
}

async function run(flags: Flags): Promise<void> {
  const status = await withCluster(flags, async (cluster) => {
    if (flags.finish) await cluster.finishUpgrade();
    if (flags.pool !== undefined) await cluster.upgradePool(flags.pool);
    return cluster.status();
  });
  if (!status.level)
    throw new StrewnError(
      "REFUSED",
      "this gateway runs release 0.1.0; upgrade it, or give the address of a coordinator or a node",
    );
  const upgrade = upgradeReport(status);
  report(flags, upgrade, () => upgradeLines(upgrade));
}

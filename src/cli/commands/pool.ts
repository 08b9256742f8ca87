import type { Command } from "commander";
import type { PoolInfo, PoolOptions } from "../../base/admin-types.js";
import { hasCode, StrewnError } from "../../base/errors.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { table } from "../view/table.js";
import { countParser, formatTime } from "../units.js";

export function define(command: Command): void {
  command.description("create, list and remove pools");
  const create = command
    .command("create")
    .description("create a pool")
    .argument("<name>")
    .option(
      "--code <code>",
      "x3 for three replicas, 4+2 for four data and two check pages, or grid2x2 (default: 4+2, or what fits)",
    )
    .option("--layout <layout>", "how groups are placed, such as shifted (default: the most even for these nodes)")
    .option("--page-quorum <count>", "how many pages a write must store", countParser(1, 1000));
  withClientFlags(create).action(createPool);
  withExamples(create, "strewn pool create photos --code 4+2 --layout shifted", "strewn pool create hot --code x3");

  withClientFlags(command.command("ls").alias("list").description("list the pools")).action(async (flags: ClientFlags) =>
    report(flags, await withCluster(flags, (cluster) => cluster.listPools()), describePools),
  );

  const remove = command
    .command("rm")
    .description("remove a pool")
    .argument("<name>")
    .option("-f, --force", "erase it even if it holds objects or volumes");
  withClientFlags(remove).action(removePool);
  withExamples(command, "strewn pool create photos --code 4+2", "strewn pool ls", "strewn pool rm photos --force");
}

async function createPool(name: string, flags: ClientFlags & PoolOptions): Promise<void> {
  const { code, layout, pageQuorum } = flags;
  const created = await withCluster(flags, (cluster) => cluster.createPool(name, { code, layout, pageQuorum }));
  report(flags, created, ({ pool, notes }) => [
    `created pool ${pool.name}: code ${pool.code}, layout ${pool.layout}, ${pool.groups} groups`,
    ...notes.map((text) => `note: ${text}`),
  ]);
}

function describePools(pools: PoolInfo[]): string[] {
  if (pools.length === 0) return ['There are no pools; "strewn pool create NAME" makes one.'];
  const rows = pools.map((pool) => [
    pool.name,
    pool.code,
    pool.layout,
    pool.pageQuorum,
    pool.groups,
    formatTime(pool.createdAtMs),
  ]);
  return table([["POOL", "CODE", "LAYOUT", "PAGE QUORUM", "GROUPS", "CREATED"], ...rows], { right: [3, 4] });
}

async function removePool(name: string, flags: ClientFlags & { force?: boolean }): Promise<void> {
  await withCluster(flags, (cluster) => cluster.deletePool(name, { ifEmpty: !flags.force })).catch((error: unknown) => {
    if (!hasCode(error, "CONDITION_FAILED")) throw error;
    throw new StrewnError("REFUSED", `pool ${name} is not empty; add --force to erase it with all that it holds`);
  });
  report(flags, { name }, () => `removed pool ${name}`);
}

import type { Command } from "commander";
import type { PoolInfo, PoolOptions } from "../../base/admin-types.js";
import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import { listKeys, reaches } from "../../gateway/s3/access-keys.js";
import type { Cluster } from "../../model/api.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { table } from "../view/table.js";
import { countParser, formatSize, formatTime, parseSize } from "../units.js";

export function define(command: Command): void {
  command.description("create, list, change and remove pools");
  const create = command
    .command("create")
    .description("create a pool")
    .argument("<name>")
    .option(
      "--code <code>",
      "x3 for three replicas, 4+2 for four data and two check pages, or grid2x2 (default: 4+2, or what fits; under strewn serve, one that bears the loss of a host)",
    )
    .option("--layout <layout>", "how groups are placed, such as shifted (default: the most even for these nodes)")
    .option("--page-quorum <count>", "how many pages a write must store", countParser(1, 1000));
  withClientFlags(create).action(createPool);
  withExamples(create, "strewn pool create photos --code 4+2 --layout shifted", "strewn pool create hot --code x3");

  withClientFlags(command.command("ls").alias("list").description("list the pools")).action(async (flags: ClientFlags) =>
    report(flags, await withCluster(flags, (cluster) => cluster.listPools()), describePools),
  );

  defineChanges(command);

  const remove = command
    .command("rm")
    .description("remove a pool")
    .argument("<name>")
    .option("-f, --force", "erase it even if it holds objects or volumes");
  withClientFlags(remove).action(removePool);
  withExamples(command, "strewn pool create photos --code 4+2", "strewn pool ls", "strewn pool rm photos --force");
}

function defineChanges(command: Command): void {
  const set = command
    .command("set")
    .description("change a pool's page quorum or quota")
    .argument("<name>")
    .option("--page-quorum <count>", "how many pages a write must store", countParser(1, 1000))
    .option("--quota <size>", 'refuse puts once it stores this much, before redundancy; "none" or 0 for no limit', parseQuota);
  withClientFlags(set).action(setPool);
  withExamples(set, "strewn pool set photos --quota 500GB", "strewn pool set photos --quota none --page-quorum 4");

  const rename = command.command("rename").description("give a pool another name").argument("<name>").argument("<new-name>");
  withClientFlags(rename).action(renamePool);
  withExamples(rename, "strewn pool rename photos photos-2025");
}

function parseQuota(text: string): number {
  return /^(none|off|unlimited)$/i.test(text.trim()) ? 0 : parseSize(text);
}

async function setPool(name: string, flags: ClientFlags & { pageQuorum?: number; quota?: number }): Promise<void> {
  const { pageQuorum, quota: quotaBytes } = flags;
  if (pageQuorum === undefined && quotaBytes === undefined) throw invalid("say what to change, with --page-quorum or --quota");
  const changed = await withCluster(flags, (cluster) => cluster.setPool(name, { pageQuorum, quotaBytes }));
  report(flags, changed, ({ pool, notes }) => [
    `pool ${pool.name}: page quorum ${pool.pageQuorum}, ${pool.quotaBytes ? `quota ${formatSize(pool.quotaBytes)}` : "no quota"}`,
    ...notes.map((text) => `note: ${text}`),
  ]);
}

async function renamePool(name: string, newName: string, flags: ClientFlags): Promise<void> {
  const notes = await withCluster(flags, async (cluster) => {
    await cluster.renamePool(name, newName);
    return keyNotes(cluster, name, newName).catch(() => ["S3 keys go by the names of buckets, and could not be checked"]);
  });
  report(flags, { name: newName, formerName: name, notes }, () => [
    `renamed pool ${name} to ${newName}`,
    ...notes.map((text) => `note: ${text}`),
  ]);
}

/** A key that is limited to some buckets has their names, so a rename can take a pool from it or give it one. */
async function keyNotes(cluster: Cluster, name: string, newName: string): Promise<string[]> {
  return (await listKeys(cluster)).flatMap((key) => {
    if (reaches(key, name) === reaches(key, newName)) return [];
    return reaches(key, name)
      ? `S3 key ${key.accessKey} is limited to the name ${name}, and no longer reaches this pool`
      : `S3 key ${key.accessKey} has the name ${newName}, and now reaches this pool`;
  });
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
    pool.quotaBytes ? formatSize(pool.quotaBytes) : "",
  ]);
  const quota = pools.some(({ quotaBytes }) => quotaBytes) ? "QUOTA" : "";
  return table([["POOL", "CODE", "LAYOUT", "PAGE QUORUM", "GROUPS", "CREATED", quota], ...rows], { right: [3, 4] });
}

async function removePool(name: string, flags: ClientFlags & { force?: boolean }): Promise<void> {
  await withCluster(flags, (cluster) => cluster.deletePool(name, { ifEmpty: !flags.force })).catch((error: unknown) => {
    if (!hasCode(error, "CONDITION_FAILED")) throw error;
    throw new StrewnError("REFUSED", `pool ${name} is not empty; add --force to erase it with all that it holds`);
  });
  report(flags, { name }, () => `removed pool ${name}`);
}

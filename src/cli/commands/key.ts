import type { Command } from "commander";
import { createKey, listKeys, removeKey, type AccessKey } from "../../gateway/s3/access-keys.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { note, report } from "../view/output.js";
import { table } from "../view/table.js";

interface CreateFlags extends ClientFlags {
  readOnly?: boolean;
  bucket?: string[];
}

export function define(command: Command): void {
  command.description("make, list and remove S3 access keys");
  const create = command
    .command("create")
    .description("make a key, and print its secret")
    .argument("[name]", "a note of what the key is for")
    .option("--read-only", "allow no writes")
    .option("--bucket <name>", "allow only this bucket; repeat it, or use commas, for several (default: all)", addNames);
  withClientFlags(create).action(runCreate);
  withClientFlags(command.command("ls").description("list the keys, without their secrets")).action(runList);
  const remove = command.command("rm").description("remove a key; gateways refuse it within seconds").argument("<access-key>");
  withClientFlags(remove).action(runRemove);
  withExamples(command, "strewn key create admin", "strewn key create website --read-only --bucket photos", "strewn key ls");
}

function addNames(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",")];
}

async function runCreate(name: string | undefined, flags: CreateFlags): Promise<void> {
  const key = await withCluster(flags, (cluster) =>
    createKey(cluster, { name, readOnly: flags.readOnly, buckets: flags.bucket }),
  );
  report(flags, key, ({ accessKey, secretKey }) => [`AWS_ACCESS_KEY_ID=${accessKey}`, `AWS_SECRET_ACCESS_KEY=${secretKey}`]);
  if (!flags.json) note("Keep the secret: it is not shown again.");
}

async function runList(flags: ClientFlags): Promise<void> {
  const rowOf = ({ accessKey, name, readOnly, buckets, createdAtMs }: Omit<AccessKey, "secretKey">): string[] => [
    accessKey,
    name || "-",
    readOnly ? "read-only" : "read-write",
    buckets?.join() ?? "*",
    new Date(createdAtMs).toISOString().slice(0, 10),
  ];
  report(flags, await withCluster(flags, listKeys), (keys) =>
    table([["ACCESS KEY", "NAME", "ACCESS", "BUCKETS", "CREATED"], ...keys.map(rowOf)]),
  );
}

async function runRemove(accessKey: string, flags: ClientFlags): Promise<void> {
  await withCluster(flags, (cluster) => removeKey(cluster, accessKey));
  report(flags, { accessKey, removed: true }, () => `removed the key ${accessKey}`);
}

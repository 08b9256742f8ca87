import type { Command } from "commander";
import type { ObjectInfo } from "../../model/api.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { table } from "../view/table.js";
import { parseTarget } from "../target.js";
import { formatSize, formatTime, plural } from "../units.js";

export function define(command: Command): void {
  command.description("show an object's size, version and metadata").argument("<pool/key>");
  withClientFlags(command).action(async (target: string, flags: ClientFlags) => {
    const { pool, key } = parseTarget(target);
    report(flags, await withCluster(flags, (cluster) => cluster.pool(pool).stat(key)), describe);
  });
  withExamples(command, "strewn stat default/cat.jpg", "strewn stat default/cat.jpg --json | jq -r .version");
}

function describe({ key, size, version, modifiedAtMs, metadata }: ObjectInfo): string[] {
  return table([
    ["key", key],
    ["size", size < 1024 ? plural(size, "byte") : `${formatSize(size)} (${plural(size, "byte")})`],
    ["version", version],
    ["modified", formatTime(modifiedAtMs)],
    ...Object.entries(metadata).map(([name, value]) => ["metadata", `${name}=${value}`]),
  ]);
}

import type { Command } from "commander";
import type { ObjectInfo } from "../../model/api.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { reportEach } from "../view/output.js";
import { parsePrefix } from "../target.js";
import { countParser, formatSize, formatTime } from "../units.js";

interface Flags extends ClientFlags {
  names?: boolean;
  startAfter?: string;
  limit?: number;
}

export function define(command: Command): void {
  command
    .description("list the keys that start with a prefix, or the pools")
    .argument("[pool/prefix]", "a pool, and the start of the keys; without it, the pools are listed")
    .option("-r, --recursive", "changes nothing: keys at every depth are always listed")
    .option("--names", "print only the keys")
    .option("--start-after <key>", "list the keys that come after this one")
    .option("--limit <count>", "list at most this many", countParser(1, Number.MAX_SAFE_INTEGER));
  withClientFlags(command).action(run);
  withExamples(command, "strewn ls default", "strewn ls default/photos/2024- --limit 10", "strewn ls default --json");
}

async function run(target: string | undefined, flags: Flags): Promise<void> {
  if (target === undefined)
    return reportEach(flags, await withCluster(flags, (cluster) => cluster.listPools()), ({ name }) => name);
  const { pool, key: prefix } = parsePrefix(target);
  const line = ({ key, size, modifiedAtMs }: ObjectInfo): string =>
    flags.names ? key : `${formatTime(modifiedAtMs)}  ${formatSize(size).padStart(8)}  ${key}`;
  await withCluster(flags, (cluster) =>
    reportEach(flags, firstOf(cluster.pool(pool).list({ prefix, startAfter: flags.startAfter }), flags.limit), line),
  );
}

async function* firstOf<T>(items: AsyncIterable<T>, limit = Infinity): AsyncGenerator<T> {
  for await (const item of items) {
    yield item;
    if (--limit === 0) return;
  }
}

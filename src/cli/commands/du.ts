import type { Command } from "commander";
import { formatCount } from "../../base/format.js";
import type { Cluster, Pool } from "../../model/api.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { table } from "../view/table.js";
import { showing } from "../view/terminal.js";
import { parsePrefix } from "../target.js";
import { formatSize, plural } from "../units.js";

const FOLDERS_MAX = 1000;

interface Usage {
  name: string;
  objects: number;
  bytes: number;
  volumes: number;
  /** Their full sizes, written or not. */
  volumeBytes: number;
}

interface Report extends Usage {
  /** The pools, or the folders one level down. */
  parts: Usage[];
  hasMoreParts: boolean;
}

export function define(command: Command): void {
  command
    .description("add up the sizes of objects, before redundancy")
    .argument("[pool/prefix]", "a pool, and the start of the keys; without it, each pool is added up");
  withClientFlags(command).action(run);
  withExamples(command, "strewn du", "strewn du default/photos/", "strewn du default --json | jq .bytes");
}

function noUsage(name: string): Usage {
  return { name, objects: 0, bytes: 0, volumes: 0, volumeBytes: 0 };
}

async function run(text: string | undefined, flags: ClientFlags): Promise<void> {
  const target = text === undefined ? undefined : parsePrefix(text);
  const total: Report = { ...noUsage(target ? `${target.pool}/${target.key}` : ""), parts: [], hasMoreParts: false };
  await withCluster(flags, (cluster) =>
    showing(
      () => `${plural(total.objects, "object")}  ${formatSize(total.bytes)}`,
      () => (target ? addFolders(cluster.pool(target.pool), target.key, total) : addPools(cluster, total)),
    ),
  );
  report(flags, total, describe);
}

async function addPools(cluster: Cluster, total: Report): Promise<void> {
  for (const { name } of await cluster.listPools()) {
    const part = noUsage(name);
    total.parts.push(part);
    await addUp(cluster.pool(name), "", () => [total, part]);
  }
}

async function addFolders(pool: Pool, prefix: string, total: Report): Promise<void> {
  const folders = new Map<string, Usage>();
  await addUp(pool, prefix, (key) => {
    const end = key.indexOf("/", prefix.length);
    if (end < 0) return [total];
    const name = `${pool.name}/${key.slice(0, end + 1)}`;
    if (!folders.has(name) && folders.size < FOLDERS_MAX) folders.set(name, noUsage(name));
    const folder = folders.get(name);
    total.hasMoreParts ||= !folder;
    return folder ? [total, folder] : [total];
  });
  total.parts = [...folders.values()];
}

/** `sumsOf` gives the sums in which a key or a volume's name counts. */
async function addUp(pool: Pool, prefix: string, sumsOf: (key: string) => Usage[]): Promise<void> {
  for await (const { key, size } of pool.list({ prefix })) {
    for (const sum of sumsOf(key)) {
      sum.objects++;
      sum.bytes += size;
    }
  }
  for await (const { name, size } of pool.listVolumes()) {
    for (const sum of name.startsWith(prefix) ? sumsOf(name) : []) {
      sum.volumes++;
      sum.volumeBytes += size;
    }
  }
}

function describe(total: Report): string[] {
  const rowOf = ({ name, objects, bytes, volumes, volumeBytes }: Usage): string[] => [
    formatSize(bytes),
    formatCount(objects),
    name,
    volumes > 0 ? `and ${plural(volumes, "volume")} of up to ${formatSize(volumeBytes)}` : "",
  ];
  const more = total.hasMoreParts ? [["", "", "and more folders, which the total includes"]] : [];
  return table([["SIZE", "OBJECTS"], ...total.parts.map(rowOf), ...more, rowOf({ ...total, name: "total" })], { right: [0, 1] });
}

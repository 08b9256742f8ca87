import type { Command } from "commander";
import { hasCode, invalid, messageOf, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Pool, Volume, VolumeInfo } from "../../model/api.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { exportSparse, imageChunks, importImage } from "../files/image.js";
import { withInput, type Input } from "../files/input.js";
import { destinationOf, writeChunks, writeWhole } from "../files/output.js";
import { withExamples } from "../flags.js";
import { interruption } from "../interrupt.js";
import { note, report, reportEach } from "../view/output.js";
import { Progress } from "../view/progress.js";
import { namelessInFolder, parseDestination, parsePrefix, parseTarget } from "../target.js";
import { formatSize, parseSize } from "../units.js";

interface Flags extends ClientFlags {
  size?: number;
  pageSize?: number;
  offset?: number;
}

/** Time for stalled writes to fail, and then for the removal of the volume. */
const IMPORT_TIDY_MS_MAX = 60_000;
const PAGE_SIZE = ["--page-size <size>", "the unit of a cheap change in place (default: 16KiB)", parseSize] as const;

export function define(command: Command): void {
  const add = (usage: string, description: string): Command => command.command(usage).description(description);
  command.description("work with volumes: sparse arrays of bytes that are changed in place");
  const create = add("create <pool/volume>", "create a volume, which reads as zeros and takes no space")
    .requiredOption("--size <size>", "its size", parseSize)
    .option(...PAGE_SIZE);
  withClientFlags(create).action(createVolume);
  withClientFlags(add("ls <pool>", "list a pool's volumes").alias("list")).action(listVolumes);
  withClientFlags(add("rm <pool/volume>", "delete a volume")).action(removeVolume);
  const importing = add("import <pool/volume> <file>", "write a file (or -) into a volume, which is created if need be")
    .option("--offset <size>", "where in the volume the file's first byte goes", parseSize)
    .option("--size <size>", "a new volume's size (default: what the file needs)", parseSize)
    .option(...PAGE_SIZE);
  withClientFlags(importing).action(importVolume);
  withClientFlags(add("export <pool/volume> <file>", "write a volume to a sparse file (or -)")).action(exportVolume);
  withExamples(
    command,
    "strewn volume create default/scratch --size 1TiB",
    "strewn volume import default/db app.sqlite --page-size 4KiB",
    "strewn volume export default/db copy.sqlite",
  );
}

function infoOf({ name, size, pageSize, blockSize }: VolumeInfo): VolumeInfo {
  return { name, size, pageSize, blockSize };
}

async function createVolume(target: string, flags: Flags & { size: number }): Promise<void> {
  const { pool, key: name } = parseTarget(target, "volume");
  const { size, pageSize } = flags;
  const volume = await withCluster(flags, (cluster) => cluster.pool(pool).createVolume(name, { size, pageSize }));
  report(flags, infoOf(volume), () => `created volume ${target}: ${formatSize(size)} in pages of ${formatSize(volume.pageSize)}`);
}

async function listVolumes(target: string, flags: Flags): Promise<void> {
  const { pool, key } = parsePrefix(target);
  if (key !== "") throw invalid(`volume ls takes only a pool's name, such as ${pool}`);
  const line = ({ name, size, pageSize }: VolumeInfo): string =>
    `${formatSize(size).padStart(8)}  ${formatSize(pageSize).padStart(8)} pages  ${name}`;
  await withCluster(flags, (cluster) => reportEach(flags, cluster.pool(pool).listVolumes(), line));
}

async function removeVolume(target: string, flags: Flags): Promise<void> {
  const { pool, key: name } = parseTarget(target, "volume");
  const existed = await withCluster(flags, (cluster) => cluster.pool(pool).deleteVolume(name));
  if (!existed) throw new StrewnError("NOT_FOUND", `there is no volume ${quote(name)} in pool ${pool}`);
  report(flags, { name }, () => `deleted volume ${target}`);
}

async function importVolume(given: string, path: string, flags: Flags): Promise<void> {
  const { pool: poolName, key: name } = parseDestination(given, path, "volume");
  if (name.endsWith("/")) throw namelessInFolder(given);
  const target = `${poolName}/${name}`;
  await withInput(path, (input) =>
    withCluster(flags, async (cluster) => {
      const [pool, signal, progress] = [cluster.pool(poolName), interruption(IMPORT_TIDY_MS_MAX), new Progress(input.size)];
      const { volume, isNew } = await volumeFor(pool, name, input, flags);
      try {
        await progress.during(() => importImage({ volume, progress, signal }, input.stream, flags.offset ?? 0, isNew));
      } catch (error) {
        if (isNew) await removeUnfinished(pool, volume, target);
        throw error;
      }
      report(flags, infoOf(volume), () => `imported ${formatSize(progress.bytes)} into ${isNew ? "new " : ""}volume ${target}`);
    }),
  );
}

/** Half an image must not pass for a whole one. */
async function removeUnfinished(pool: Pool, volume: Volume, target: string): Promise<void> {
  try {
    // This fails if the name has gone to another volume.
    await volume.read(0, 0);
    await pool.deleteVolume(volume.name);
  } catch (error) {
    if (hasCode(error, "NOT_FOUND", "POOL_NOT_FOUND")) return;
    note(`strewn: a partly written volume is left (${messageOf(error)}); delete it with "strewn volume rm ${target}"`);
  }
}

async function volumeFor(pool: Pool, name: string, input: Input, flags: Flags): Promise<{ volume: Volume; isNew: boolean }> {
  const existing = await pool
    .openVolume(name)
    .catch((error: unknown) => (hasCode(error, "NOT_FOUND") ? undefined : Promise.reject(error)));
  const end = input.size === undefined ? undefined : (flags.offset ?? 0) + input.size;
  const size = existing?.size ?? flags.size ?? end;
  if (size === undefined) throw invalid("the input's length is not known; give the new volume a --size");
  if (end !== undefined && end > size)
    throw invalid(`the file needs ${end} bytes and volume ${quote(name)} has ${size}; use a larger volume`);
  if (!existing) return { volume: await pool.createVolume(name, { size, pageSize: flags.pageSize }), isNew: true };
  if ((flags.size ?? size) !== size || (flags.pageSize ?? existing.pageSize) !== existing.pageSize)
    throw new StrewnError(
      "ALREADY_EXISTS",
      `volume ${quote(name)} exists with another size or page size; delete it, or drop those flags`,
    );
  return { volume: existing, isNew: false };
}

async function exportVolume(target: string, path: string, flags: Flags): Promise<void> {
  const { pool, key: name } = parseTarget(target, "volume");
  const destination = await destinationOf(path, name);
  await withCluster(flags, async (cluster) => {
    const volume = await cluster.pool(pool).openVolume(name);
    // How much of a sparse volume is stored is not known beforehand.
    const progress = new Progress(destination.kind === "file" ? undefined : volume.size);
    const copy = { volume, progress, signal: interruption() };
    const write = (): Promise<void> =>
      destination.kind === "file"
        ? writeWhole(destination, (file) => exportSparse(copy, file))
        : writeChunks(destination, imageChunks(copy));
    if (destination.kind === "stdout") return progress.besideOutput(write);
    await progress.during(write);
    report(flags, infoOf(volume), () => `exported volume ${target} (${formatSize(volume.size)}) to ${destination.path}`);
  });
}

import { mkdir } from "node:fs/promises";
import { Option, type Command } from "commander";
import { invalid, StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { ObjectInfo, Pool, ReadOptions } from "../../model/api.js";
import { forEachItem, withFailures } from "../batch.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { destinationInside, destinationOf, makeFolders, safeNames, writeChunks, WrittenFiles } from "../files/output.js";
import { cannot } from "../files/trouble.js";
import { withExamples } from "../flags.js";
import { interruption } from "../interrupt.js";
import { report } from "../view/output.js";
import { Progress } from "../view/progress.js";
import { parseFolder, parseTarget } from "../target.js";
import { formatSize, parseSize } from "../units.js";

interface Flags extends ClientFlags, Pick<ReadOptions, "consistency"> {
  recursive?: boolean;
  offset?: number;
  length?: number;
  ifVersion?: string;
}

export function define(command: Command): void {
  const consistency = new Option("--consistency <level>", '"any" asks fewer nodes, and may get an older value');
  command
    .description("fetch an object, a range of it, or a folder of objects")
    .argument("<pool/key>", "what to fetch; with -r, the start of each key")
    .argument("[file]", "a file or a folder; - for standard output", "-")
    .addOption(new Option("-r, --recursive", "fetch every key below pool/key").conflicts(["offset", "length", "ifVersion"]))
    .option("--offset <size>", "start at this byte", parseSize)
    .option("--length <size>", "fetch at most this much", parseSize)
    .option("--if-version <version>", "fail unless the key is at this version")
    .addOption(consistency.choices(["linearizable", "any"]));
  withClientFlags(command).action((target: string, path: string, flags: Flags) =>
    (flags.recursive ? getFolder : getFile)(target, path, flags),
  );
  withExamples(
    command,
    "strewn get default/cat.jpg cat.jpg",
    "strewn get default/app.log - --offset 1GiB --length 4KiB",
    "strewn get -r default/photos restored",
  );
}

async function getFile(target: string, path: string, flags: Flags): Promise<void> {
  const { pool, key } = parseTarget(target);
  const { offset, length, consistency, ifVersion } = flags;
  const destination = await destinationOf(path, key);
  await withCluster(flags, async (cluster) => {
    // Only a file leaves something to tidy up.
    const signal = destination.kind === "file" ? interruption() : undefined;
    const stream = await cluster.pool(pool).stream(key, { offset, length, consistency, signal });
    const { info } = stream;
    try {
      if (ifVersion !== undefined && info.version !== ifVersion)
        throw new StrewnError("CONDITION_FAILED", `the condition does not hold: ${quote(key)} is at version ${info.version}`);
      const progress = new Progress(Math.min(length ?? Infinity, info.size - (offset ?? 0)));
      const write = (): Promise<void> => writeChunks(destination, progress.counting(stream));
      if (destination.kind === "stdout") return await progress.besideOutput(write);
      await progress.during(write);
      report(flags, info, () => `fetched ${target} (${formatSize(progress.bytes)}), version ${info.version}`);
    } finally {
      stream.destroy();
    }
  });
}

async function getFolder(target: string, folder: string, flags: Flags): Promise<void> {
  const { pool: name, key: prefix } = parseFolder(target);
  if (folder === "-") throw invalid("get -r needs a folder to write into; name one after POOL/KEY");
  await withCluster(flags, async (cluster) => {
    const [pool, signal, progress] = [cluster.pool(name), interruption(), new Progress()];
    const written = new WrittenFiles();
    const fetch = async ({ key, size }: ObjectInfo): Promise<unknown> => {
      const path = key.slice(prefix.length);
      // S3 tools mark a folder with an empty object.
      if (size === 0 && key.endsWith("/")) return path === "" || makeFolders(folder, safeNames(path.slice(0, -1)));
      const destination = { ...(await destinationInside(folder, path)), among: written };
      const stream = await pool.stream(key, { consistency: flags.consistency, signal });
      await writeChunks(destination, progress.counting(stream)).finally(() => stream.destroy());
      return progress.files++;
    };
    const failed = await progress.during(() => forEachItem(listInto(folder, pool, prefix, signal), signal, fetch));
    const totals = { objects: progress.files, bytes: progress.bytes, failed };
    report(flags, totals, () => withFailures(`fetched ${progress.summary("file")}`, failed));
  });
}

/** Makes the folder only once there is something to put in it. */
async function* listInto(folder: string, pool: Pool, prefix: string, signal: AbortSignal): AsyncGenerator<ObjectInfo> {
  let isEmpty = true;
  for await (const object of pool.list({ prefix, signal })) {
    if (isEmpty) await mkdir(folder, { recursive: true }).catch(cannot("make the folder", folder));
    isEmpty = false;
    yield object;
  }
  if (isEmpty) throw new StrewnError("NOT_FOUND", `there is no key below ${quote(`${pool.name}/${prefix}`)}`);
}

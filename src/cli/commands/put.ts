import { InvalidArgumentError, Option, type Command } from "commander";
import { sum } from "../../coding/lists.js";
import { quoteWhole } from "../../base/text.js";
import { forEachItem, withFailures } from "../batch.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { findFiles, withInput } from "../files/input.js";
import { withExamples } from "../flags.js";
import { interruption } from "../interrupt.js";
import { fail, note, report } from "../view/output.js";
import { Progress } from "../view/progress.js";
import { namelessInFolder, parseDestination, parseFolder } from "../target.js";
import { formatSize } from "../units.js";

interface Flags extends ClientFlags {
  recursive?: boolean;
  metadata?: Record<string, string>;
  ifAbsent?: boolean;
  ifVersion?: string;
}

export function define(command: Command): void {
  command
    .description("store a file, standard input or a folder")
    .argument("<pool/key>", "where to store it; after a last slash, the file's name is added; with -r, the start of each key")
    .argument("<file>", "a file; - for standard input; with -r, a folder")
    .option("-r, --recursive", "store every file below the folder")
    .option("-m, --metadata <name=value>", "keep this with the object; may be repeated", addPair)
    .option("--if-absent", "fail if the key exists")
    .addOption(
      new Option("--if-version <version>", "fail unless the key is at this version").conflicts(["ifAbsent", "recursive"]),
    );
  withClientFlags(command).action((target: string, path: string, flags: Flags) =>
    (flags.recursive ? putFolder : putFile)(target, path, flags),
  );
  withExamples(
    command,
    "strewn put default/cat.jpg cat.jpg -m camera=leica",
    "strewn put default/docs/ report.pdf",
    "tar cz src | strewn put default/src.tgz -",
    "strewn put -r default/photos ~/Pictures",
  );
}

function addPair(text: string, pairs: Record<string, string> | undefined): Record<string, string> {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("Write NAME=VALUE, such as owner=ops.");
  return { ...pairs, [text.slice(0, at)]: text.slice(at + 1) };
}

async function putFile(target: string, path: string, flags: Flags): Promise<void> {
  const { pool, key } = parseDestination(target, path);
  const { metadata, ifAbsent, ifVersion } = flags;
  const stored = await withInput(path, async ({ stream, size }) => {
    const source = key.endsWith("/") ? await onlyIfEmpty(stream, target) : stream;
    return withCluster(flags, (cluster) => {
      const progress = new Progress(size);
      const options = { metadata, ifAbsent, ifVersion, signal: interruption(), onProgress: progress.follower() };
      const put = () => cluster.pool(pool).put(key, source, options);
      return path === "-" && process.stdin.isTTY ? put() : progress.during(put);
    });
  });
  report(flags, stored, ({ size, version }) => `stored ${pool}/${key} (${formatSize(size)}), version ${version}`);
}

/** S3 tools mark a folder with an empty object. Data under that key would be replaced by the next put to the folder. */
async function onlyIfEmpty(chunks: AsyncIterable<Uint8Array>, target: string): Promise<Uint8Array> {
  for await (const chunk of chunks) if (chunk.length > 0) throw namelessInFolder(target);
  return new Uint8Array();
}

async function putFolder(target: string, folder: string, flags: Flags): Promise<void> {
  const { pool, key: prefix } = parseFolder(target);
  const { metadata, ifAbsent } = flags;
  const { files, special, troubles } = await findFiles(folder, prefix);
  for (const path of special) note(`strewn: left out ${quoteWhole(path)}, which is a link or a special file`);
  for (const trouble of troubles) fail(new Error(trouble));
  await withCluster(flags, async (cluster) => {
    const signal = interruption();
    const progress = new Progress(sum(files.map(({ size }) => size)));
    const refused = await progress.during(() =>
      forEachItem(files, signal, async ({ key, path }) => {
        const options = { metadata, ifAbsent, signal, onProgress: progress.follower() };
        await withInput(path === "-" ? "./-" : path, ({ stream }) => cluster.pool(pool).put(key, stream, options));
        progress.files++;
      }),
    );
    const failed = refused + troubles.length;
    const totals = { objects: progress.files, bytes: progress.bytes, failed };
    report(flags, totals, () => withFailures(`stored ${progress.summary("file")}`, failed));
  });
}

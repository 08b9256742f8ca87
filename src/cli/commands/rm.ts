import { Option, type Command } from "commander";
import { StrewnError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { Cluster, Pool } from "../../model/api.js";
import { forEachItem, withFailures } from "../batch.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { interruption } from "../interrupt.js";
import { fail, report } from "../view/output.js";
import { agreesTo, canAsk } from "../view/question.js";
import { parseFolder, parseTarget, type Target } from "../target.js";
import { showing } from "../view/terminal.js";
import { plural } from "../units.js";

interface Flags extends ClientFlags {
  recursive?: boolean;
  force?: boolean;
  ifVersion?: string;
}

export function define(command: Command): void {
  command
    .description("delete objects")
    .argument("<pool/key...>")
    .option("-r, --recursive", "delete every key below pool/key")
    .option("-f, --force", "succeed even if there is nothing to delete, and do not ask before emptying a pool")
    .addOption(new Option("--if-version <version>", "fail unless the key is at this version").conflicts("recursive"));
  withClientFlags(command).action(run);
  withExamples(command, "strewn rm default/cat.jpg default/dog.jpg", "strewn rm -r default/photos");
}

async function run(texts: string[], flags: Flags): Promise<void> {
  const targets = texts.map((text) => (flags.recursive ? parseFolder(text) : parseTarget(text)));
  const totals = { objects: 0, failed: 0 };
  const summary = (): string => withFailures(`deleted ${plural(totals.objects, "object")}`, totals.failed);
  await withCluster(flags, async (cluster) => {
    if (!flags.force && canAsk()) for (const { pool, key } of targets) if (key === "") await confirmEmptying(cluster.pool(pool));
    const signal = interruption();
    for (const target of targets) {
      const before = totals.objects + totals.failed;
      await showing(summary, () => remove(cluster, target, { ...flags, signal }, totals));
      if (totals.objects + totals.failed > before || flags.force) continue;
      const what = flags.recursive
        ? `below ${quote(`${target.pool}/${target.key}`)}`
        : `${quote(target.key)} in pool ${target.pool}`;
      fail(new StrewnError("NOT_FOUND", `there is no key ${what}`));
    }
  });
  if (totals.objects > 0 || !process.exitCode) report(flags, totals, summary);
}

/** An empty pool needs no question. */
async function confirmEmptying(pool: Pool): Promise<void> {
  for await (const { key } of pool.list()) {
    if (await agreesTo(`Delete every object in pool ${pool.name}, starting with ${quote(key)}? This cannot be undone.`)) return;
    throw new StrewnError("ABORTED", "nothing was deleted");
  }
}

async function remove(
  cluster: Cluster,
  target: Target,
  { recursive, ifVersion, signal }: Flags & { signal: AbortSignal },
  totals: { objects: number; failed: number },
): Promise<void> {
  const pool = cluster.pool(target.pool);
  const removeOne = async ({ key }: { key: string }): Promise<void> => {
    if (await pool.delete(key, { ifVersion, signal })) totals.objects++;
  };
  if (!recursive) return removeOne(target);
  totals.failed += await forEachItem(pool.list({ prefix: target.key, signal }), signal, removeOne);
}

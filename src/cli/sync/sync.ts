// One run of `strewn sync`: opens both sides, plans, and then copies and deletes.

import { hasCode, invalid, StrewnError } from "../../base/errors.js";
import { plural } from "../../base/format.js";
import { quoteWhole } from "../../base/text.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import { drained, fail, note, print, printable } from "../view/output.js";
import { Progress } from "../view/progress.js";
import { showing } from "../view/terminal.js";
import { FolderDestination } from "./folder-destination.js";
import { FolderRoot } from "./folder-root.js";
import { FolderSource } from "./folder-source.js";
import type { FolderPlace, PoolPlace } from "./place.js";
import { checkDeletes, makePlan, stepsOf, type Plan, type Step } from "./plan.js";
import { PoolSide } from "./pool-side.js";
import type { Destination, Source } from "./side.js";
import { Transfer } from "./transfer.js";

export interface SyncOptions {
  delete?: boolean;
  maxDelete?: number;
  dryRun?: boolean;
  skipVolumes?: boolean;
  json?: boolean;
  signal: AbortSignal;
}

export type End = FolderPlace | (PoolPlace & { cluster: DirectCluster });

/** In a dry run, what would be. */
export interface Totals {
  copied: number;
  bytes: number;
  unchanged: number;
  deleted: number;
  /** In TO alone, and not deleted. */
  extra: number;
  /** Volumes, links and special files. */
  leftOut: number;
  failed: number;
  dryRun: boolean;
}

export async function sync(fromEnd: End, toEnd: End, options: SyncOptions): Promise<Totals> {
  const { signal } = options;
  const [from, to] = [await find(fromEnd, "FROM", signal), await find(toEnd, "TO", signal)];
  if (await overlap(from, to)) throw invalid("FROM and TO are the same, or one lies inside the other; give two places apart");
  const unlock = to instanceof FolderRoot && !options.dryRun ? await to.lock() : undefined;
  try {
    const [source, destination] = await showing(
      () => "reading folders",
      async () =>
        [
          from instanceof FolderRoot ? await FolderSource.open(from, signal) : from,
          to instanceof FolderRoot ? await FolderDestination.open(to, signal) : to,
        ] as const,
    );
    const leftOut = await nameLeftOut(source, options);
    const plan = await compare(source, destination, options);
    if (options.delete) checkDeletes(plan, source, destination, options.maxDelete);
    if (plan.copies + plan.unchanged + leftOut + source.troubles.length === 0 && options.maxDelete === undefined) {
      if (fromEnd.kind === "pool" && fromEnd.prefix !== "")
        throw new StrewnError("NOT_FOUND", `there is no key below ${quoteWhole(source.label)}`);
      note(`strewn: ${quoteWhole(source.label)} is empty`);
    }
    const { copied, bytes, deleted, failed } = await carryOut(plan, source, destination, options);
    const [unchanged, extra, dryRun] = [plan.unchanged, plan.extra - deleted, Boolean(options.dryRun)];
    return { copied, bytes, unchanged, deleted, extra, leftOut, failed: failed + source.troubles.length, dryRun };
  } finally {
    unlock?.();
  }
}

async function find(end: End, side: "FROM" | "TO", signal: AbortSignal): Promise<FolderRoot | PoolSide> {
  if (end.kind === "folder") return FolderRoot.find(end.path, { mayBeNew: side === "TO" });
  return PoolSide.open(end.cluster, end, signal).catch((error: unknown) => {
    if (!hasCode(error, "POOL_NOT_FOUND")) throw error;
    throw new StrewnError(error.code, `${side}: ${error.message}. If you meant a folder, start it with ./`);
  });
}

async function overlap(from: FolderRoot | PoolSide, to: FolderRoot | PoolSide): Promise<boolean> {
  if (from instanceof FolderRoot && to instanceof FolderRoot) return (await from.contains(to)) || to.contains(from);
  return from instanceof PoolSide && to instanceof PoolSide && from.overlaps(to);
}

/** A volume fails the command, lest `sync && pool rm` erase the only copy. */
async function nameLeftOut(source: FolderSource | PoolSide, { skipVolumes }: SyncOptions): Promise<number> {
  for (const trouble of source.troubles) fail(new Error(trouble));
  if (source instanceof FolderSource) {
    const special = source.special();
    for (const path of special) note(`strewn: left out ${quoteWhole(path)}, which is a link or a special file`);
    return special.length;
  }
  let count = 0;
  for await (const name of source.volumes()) {
    const message = `left out the volume ${quoteWhole(name)}`;
    if (skipVolumes) note(`strewn: ${message}`);
    else fail(new Error(`${message}; copy it with "strewn volume export", and add --skip-volumes`));
    count++;
  }
  return count;
}

function compare(from: Source, to: Destination, options: SyncOptions): Promise<Plan> {
  let compared = 0;
  const onStep = async ({ action, key }: Step): Promise<void> => {
    compared++;
    if (options.dryRun && !options.json && action === "copy") await printStep(action, key);
  };
  return showing(
    () => `compared ${plural(compared, "key")}`,
    () => makePlan(stepsOf(from, to), Boolean(options.delete), onStep),
  );
}

async function carryOut(plan: Plan, from: Source, to: Destination, options: SyncOptions): Promise<Transfer["done"]> {
  if (options.dryRun) {
    let deleted = 0;
    for (const { key } of from.troubles.length > 0 ? [] : plan.deletes) {
      if (!(await from.lacks(key))) continue;
      if (!options.json) await printStep("delete", key);
      deleted++;
    }
    return { copied: plan.copies, bytes: plan.copyBytes, deleted, failed: 0 };
  }
  const progress = new Progress(plan.copyBytes);
  const transfer = new Transfer(from, to, progress, options.signal);
  await progress.during(() => transfer.run(plan));
  return transfer.done;
}

function printStep(action: string, key: string): Promise<void> {
  print(printable(`${action.padEnd(6)} ${key}`));
  return drained();
}

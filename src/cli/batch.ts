import { inParallel } from "../base/concurrency.js";
import { hasCode, messageOf, StrewnError, throwIfAborted } from "../base/errors.js";
import { quoteWhole } from "../base/text.js";
import { errorCode } from "../storage/files.js";
import { EXIT_FAILURE, fail } from "./view/output.js";

export const FILES_AT_ONCE = 16;

/** Trouble with the cluster or the disk would only repeat itself for every item. */
function concernsOneItem(error: unknown): boolean {
  if (error instanceof StrewnError) return hasCode(error, "INVALID_ARGUMENT", "NOT_FOUND", "CONDITION_FAILED", "DATA_LOST");
  return !["ENOSPC", "EDQUOT", "EROFS"].includes(errorCode(error) ?? "");
}

/** Runs a task for each item of `-r`. One that fails is reported and the rest go on. Resolves to how many failed. */
export async function forEachItem<Item extends { key: string }>(
  items: Iterable<Item> | AsyncIterable<Item>,
  signal: AbortSignal,
  task: (item: Item) => Promise<unknown>,
  atOnce = FILES_AT_ONCE,
): Promise<number> {
  let failed = 0;
  await inParallel(items, atOnce, async (item) => {
    throwIfAborted(signal);
    await task(item).catch((error: unknown) => {
      if (signal.aborted || !concernsOneItem(error)) throw error;
      const message = `skipped ${quoteWhole(item.key)}: ${messageOf(error)}`;
      fail(error instanceof StrewnError ? new StrewnError(error.code, message) : new Error(message));
      process.exitCode = EXIT_FAILURE;
      failed++;
    });
  });
  return failed;
}

export function withFailures(summary: string, failed: number): string {
  return failed > 0 ? `${summary}; ${failed} failed` : summary;
}

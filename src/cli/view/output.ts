// Results go to standard output; progress, notes and errors go to standard error.

import { once } from "node:events";
import { messageOf, StrewnError, type ErrorCode } from "../../base/errors.js";
import { eraseDrawn } from "./terminal.js";

export const EXIT_FAILURE = 1;
export const EXIT_USAGE = 2;
const EXIT_CODES: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: EXIT_USAGE,
  NOT_FOUND: 3,
  POOL_NOT_FOUND: 3,
  CONDITION_FAILED: 4,
  ALREADY_EXISTS: 4,
  UNAVAILABLE: 5,
  OUTCOME_UNKNOWN: 6,
};
/** Controls, line separators, and the marks that reorder text on a screen. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

let isJsonMode = false;

/** From now on a failure is reported as JSON. */
export function useJsonErrors(): void {
  isJsonMode = true;
}

/** Text that cannot move a cursor or change a terminal. The escapes are JSON's, so JSON stays valid. */
export function printable(text: string, keep = ""): string {
  return text.replace(UNPRINTABLE, (char) =>
    keep.includes(char) ? char : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function exitQuietlyOnClosedPipe(error: NodeJS.ErrnoException): void {
  if (error.code !== "EPIPE") fail(error);
  process.exit();
}

/** Standard output. When its reader has gone, as after `| head`, the command ends without a word. */
export function stdout(): NodeJS.WriteStream {
  if (process.stdout.listeners("error").includes(exitQuietlyOnClosedPipe)) return process.stdout;
  return process.stdout.on("error", exitQuietlyOnClosedPipe);
}

/** One line of a result. Pass users' text through `printable` first. */
export function print(line = ""): void {
  eraseDrawn();
  stdout().write(`${line}\n`);
}

export function printJson(value: unknown): void {
  print(printable(JSON.stringify(value, null, process.stdout.isTTY ? 2 : undefined), "\n"));
}

/** For output without an end: waits until a slow reader has caught up. */
export async function drained(): Promise<void> {
  if (stdout().writableNeedDrain) await once(process.stdout, "drain");
}

/** Prints the value under `--json`, and else the lines that `describe` gives. */
export function report<T>(flags: { json?: boolean }, value: T, describe: (value: T) => string | string[]): void {
  if (flags.json) return printJson(value);
  for (const line of [describe(value)].flat()) print(printable(line));
}

/** As `report`, for a list of any length: a JSON array or a line for each, printed as they come. */
export async function reportEach<T>(
  flags: { json?: boolean },
  items: Iterable<T> | AsyncIterable<T>,
  describe: (item: T) => string,
): Promise<void> {
  let count = 0;
  for await (const item of items) {
    if (flags.json) stdout().write(`${count++ === 0 ? "[" : ","}\n${printable(JSON.stringify(item))}`);
    else print(printable(describe(item)));
    await drained();
  }
  if (flags.json) print(count === 0 ? "[]" : "\n]");
}

export function note(message: string): void {
  if (process.stderr.listenerCount("error") === 0) process.stderr.on("error", () => undefined);
  eraseDrawn();
  process.stderr.write(`${printable(message)}\n`);
}

/** Reports an error and sets the exit code. A command may go on after it. */
export function fail(error: unknown): void {
  const code = error instanceof StrewnError ? error.code : undefined;
  // A signal's exit code is set already, and its error says nothing new.
  if (Number(process.exitCode) > 128) return;
  process.exitCode = (code && EXIT_CODES[code]) ?? EXIT_FAILURE;
  const message = messageOf(error);
  note(isJsonMode ? JSON.stringify({ error: { code: code ?? "FAILED", message } }) : `strewn: ${message}`);
}

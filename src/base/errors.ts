export const ERROR_CODES = [
  "NOT_FOUND",
  "ALREADY_EXISTS",
  "CONDITION_FAILED",
  "UNAVAILABLE",
  "OUTCOME_UNKNOWN",
  "DATA_LOST",
  "NO_SPACE",
  "INVALID_ARGUMENT",
  "UNAUTHENTICATED",
  "POOL_NOT_FOUND",
  "REFUSED",
  "ABORTED",
  "INTERNAL",
] as const;

const CAUSES_DEPTH_MAX = 4;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Every failure that Strewn reports. A write that fails with any code but `OUTCOME_UNKNOWN` did not happen. */
export class StrewnError extends Error {
  override readonly name = "StrewnError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** A call that was shed because there is too much to do. Users of the SDK see an ordinary `UNAVAILABLE`. */
export class OverloadError extends StrewnError {
  constructor(message: string) {
    super("UNAVAILABLE", message);
  }
}

export function invalid(message: string): StrewnError {
  return new StrewnError("INVALID_ARGUMENT", message);
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is StrewnError {
  return error instanceof StrewnError && codes.includes(error.code);
}

/** Node gives no message to the failure of a host with several addresses, but lists an error for each. */
export function messageOf(error: unknown): string {
  return describe(error, CAUSES_DEPTH_MAX);
}

function describe(error: unknown, depthLeft: number): string {
  if (!(error instanceof Error)) return String(error);
  if (error.message) return error.message;
  const causes: unknown[] = error instanceof AggregateError ? error.errors : error.cause === undefined ? [] : [error.cause];
  const messages = depthLeft > 0 ? causes.map((cause) => describe(cause, depthLeft - 1)) : [];
  return [...new Set(messages)].join(", ") || String((error as { code?: unknown }).code ?? error.name);
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw new StrewnError("ABORTED", "the call was aborted", { cause: signal.reason });
}

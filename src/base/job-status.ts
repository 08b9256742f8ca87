// How a process's background jobs are doing, for operators.

import type { Clock } from "./clock.js";
import { messageOf } from "./errors.js";

const ERROR_LENGTH_MAX = 500;

/** An entry of `/jobs.json`, so its fields are released. Times are since 1970. */
export interface JobStatus {
  name: string;
  /** "running" during a step, and "waiting" between two. */
  state: "running" | "waiting" | "stopped";
  /** Whether its latest step to end has failed. Never true of a stopped job. */
  failing: boolean;
  lastSuccessAtMs: number | null;
  /** The steps that have failed since the process started. */
  failures: number;
  /** Stays after later successes. */
  lastError: { message: string; atMs: number } | null;
}

/** What one runner is doing. The runner changes it in place. */
export interface RunnerState {
  isInStep: boolean;
  isFailing: boolean;
}

/** All runners of one name share a record, whether they run side by side or one after another. */
export class JobRecord {
  /** Those that have not ended. */
  readonly runners = new Set<RunnerState>();
  private lastSuccessAtMs: JobStatus["lastSuccessAtMs"] = null;
  private failures = 0;
  private lastError: JobStatus["lastError"] = null;

  constructor(
    private readonly name: string,
    private readonly clock: Clock,
  ) {}

  noteSuccess(): void {
    this.lastSuccessAtMs = this.clock.now();
  }

  noteFailure(error: unknown): void {
    const text = messageOf(error);
    const message = text.length > ERROR_LENGTH_MAX ? `${text.slice(0, ERROR_LENGTH_MAX - 1).toWellFormed()}…` : text;
    this.failures++;
    this.lastError = { message, atMs: this.clock.now() };
  }

  status(): JobStatus {
    const { name, lastSuccessAtMs, failures, lastError } = this;
    const runners = [...this.runners];
    const state = runners.length === 0 ? "stopped" : runners.some(({ isInStep }) => isInStep) ? "running" : "waiting";
    return { name, state, failing: runners.some(({ isFailing }) => isFailing), lastSuccessAtMs, failures, lastError };
  }
}

/** A clock stands for a process: a real one has only `systemClock`, and a simulated one's records are collected with its own. */
const records = new WeakMap<Clock, Map<string, JobRecord>>();

export function jobRecord(clock: Clock, name: string): JobRecord {
  const byName = records.get(clock) ?? new Map<string, JobRecord>();
  const record = byName.get(name) ?? new JobRecord(name, clock);
  records.set(clock, byName.set(name, record));
  return record;
}

/** Every job that has been started with this clock, in order of name. */
export function jobStatuses(clock: Clock): JobStatus[] {
  return [...(records.get(clock)?.values() ?? [])].map((record) => record.status()).sort((a, b) => (a.name < b.name ? -1 : 1));
}

import { sleep, type Clock, type Random } from "../../base/clock.js";
import { Turns } from "../../base/concurrency.js";
import { OverloadError, StrewnError, throwIfAborted } from "../../base/errors.js";
import { parseCode, type Code } from "../../coding/code.js";
import { groupView, poolById, type GroupView } from "../../map/groups.js";
import type { ClusterMap, PoolEntry } from "../../map/types.js";
import { Ballots } from "../ballot.js";
import type { Header, Reply, Request } from "../messages.js";
import { HASTY_ATTEMPT_MS, RESEND_AFTER_MS, SHED_AFTER_MS } from "../timings.js";
import { RecentSet } from "./recent-set.js";

export interface Network {
  /** Rejects if the node cannot be reached; the request may have been carried out all the same. May never end. */
  call(node: number, request: Request): Promise<Reply>;
  /** How long the node has owed us an answer and given no sign of life. Infinity while its connection is broken. */
  quietMs(node: number): number;
  /** Each call ends by itself, so asking a slow node again would only add to its load. */
  readonly endsEveryCall?: boolean;
}

export interface MapSource {
  current(): ClusterMap;
  /** Looks for a newer map. Never rejects. */
  refresh(): Promise<void>;
  /** As `refresh`, but asks until it must have met every change that has been acknowledged, or nobody is left to ask. */
  catchUp?(): Promise<void>;
}

export interface Environment {
  clock: Clock;
  random: Random;
  network: Network;
  maps: MapSource;
}

export interface BlockRef {
  pool: number;
  group: number;
  name: string;
}

/** Limits how much a client has under way. */
export interface CongestionWindow {
  /** Load held up a first round that began at `startedAt` by this much. Infinity if a node shed it. */
  noteDelay(delayMs: number, startedAt: number): void;
  /** The same, for a round that ended before its answers came. */
  noteLeastDelay(delayMs: number, startedAt: number): void;
  /** A first round has only silent or dead nodes left. That is no load on the others, and should not keep their calls out. */
  noteStuck(): void;
}

export interface Limits {
  /** By `Clock.elapsed`. */
  deadline: number;
  signal?: AbortSignal;
  window?: CongestionWindow;
  /** The step begins a call, so little is lost if overload ends it before its deadline. */
  mayShed?: boolean;
}

export interface GroupContext {
  pool: PoolEntry;
  code: Code;
  view: GroupView;
}

/**
 * A header known to be chosen, with the view in which that was learnt. Requests that pass it on must carry this view, so that
 * the holders of a later epoch refuse them (R1).
 */
export interface Chosen extends GroupContext {
  ballot: string;
  header: Header;
}

const POLLED_BLOCKS_MAX = 1024;

/** One party that reads and writes blocks: a client, or a node's background jobs. */
export class Proposer implements Environment {
  readonly clock: Clock;
  readonly random: Random;
  readonly network: Network;
  readonly maps: MapSource;
  readonly ballots: Ballots;
  /** Its own writes to one block take turns rather than compete. */
  readonly turns = new Turns();
  /** The blocks that its last write left as they were, as when a lock is taken. */
  readonly polled = new RecentSet(POLLED_BLOCKS_MAX);

  constructor({ clock, random, network, maps }: Environment) {
    this.clock = clock;
    this.random = random;
    this.network = network;
    this.maps = maps;
    this.ballots = new Ballots(clock, random);
  }

  pool(id: number): PoolEntry {
    const pool = poolById(this.maps.current(), id);
    if (!pool) throw new StrewnError("POOL_NOT_FOUND", "the pool has been deleted");
    return pool;
  }

  place(ref: Omit<BlockRef, "name">): GroupContext {
    const pool = this.pool(ref.pool);
    return { pool, code: parseCode(pool.code), view: groupView(pool, ref.group) };
  }

  within(timeoutMs: number, signal?: AbortSignal): Limits {
    return { deadline: this.clock.elapsed() + timeoutMs, signal };
  }
}

/** Why an attempt failed. Contention means that another proposer was there. All else but shedding may be cured by a newer map. */
export interface RetryReason {
  contention: boolean;
  isShed?: boolean;
  reason: string;
}

const PAUSE_MS_MAX = 400;
/** On a slow cluster the pause may grow further, to leave room for this many attempts by others. */
const RIVALS_MAX = 32;

/** The pauses between one operation's attempts. */
export class Retries {
  private count = 0;
  private reason = "";
  private readonly startedAt: number;
  private attemptStartedAt: number;

  constructor(
    private readonly proposer: Proposer,
    private readonly limits: Limits,
  ) {
    this.startedAt = this.attemptStartedAt = proposer.clock.elapsed();
  }

  /** Throws when the operation has run out of time. `hurry` keeps the pause from growing, and the operation from being shed. */
  async pause(retryReason: RetryReason, hurry = false): Promise<void> {
    const { clock, maps, random } = this.proposer;
    const now = clock.elapsed();
    throwIfAborted(this.limits.signal);
    // An attempt that the deadline cut short at once would blame nodes that had no time to answer.
    const isHasty = now >= this.limits.deadline && now - this.attemptStartedAt < HASTY_ATTEMPT_MS;
    this.reason = (isHasty && this.reason) || retryReason.reason;
    const { contention, isShed } = retryReason;
    const unavailable = (reason: string): Error => (isShed ? new OverloadError(reason) : new StrewnError("UNAVAILABLE", reason));
    const isGivenUp = isShed && this.limits.mayShed && !hurry && now - this.startedAt >= SHED_AFTER_MS;
    if (now >= this.limits.deadline || isGivenUp) throw unavailable(this.reason);
    if (!contention && !isShed) void maps.refresh();
    // Rivals need room for whole attempts, however long those take here.
    const unitMs = contention ? Math.max(1, now - this.attemptStartedAt) : isShed ? RESEND_AFTER_MS : 2;
    const roomMs = isShed ? SHED_AFTER_MS / 2 : RIVALS_MAX * unitMs;
    const widestMs = Math.max(PAUSE_MS_MAX, Math.min(roomMs, (this.limits.deadline - now) / 4));
    const windowMs = Math.min(widestMs, unitMs * 2 ** (hurry ? Math.min(this.count, 3) : this.count));
    this.count++;
    await sleep(clock, Math.min(Math.ceil(windowMs * random()), this.limits.deadline - now), this.limits.signal);
    throwIfAborted(this.limits.signal);
    this.attemptStartedAt = clock.elapsed();
    if (this.attemptStartedAt >= this.limits.deadline) throw unavailable(retryReason.reason);
  }
}

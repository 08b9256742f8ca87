import type { Clock } from "../../base/clock.js";
import type { Reply, Request } from "../messages.js";
import { QUEUED_MS_MAX } from "../timings.js";

export interface QueueLimits {
  /** First rounds under way, of reads and of writes each. One client alone never has more. */
  runningMax: number;
  /** First rounds that wait, of each kind and urgency. */
  waitingMax: number;
  waitMsMax: number;
  /** Between two turns of the event loop's timers, so that heartbeats and pings get theirs. */
  startsPerTurnMax: number;
}

const LIMITS: QueueLimits = { runningMax: 256, waitingMax: 2048, waitMsMax: QUEUED_MS_MAX, startsPerTurnMax: 128 };
/** While the disk completes nothing, those that wait must still be refused in time. */
const LOOK_EVERY_MS = 100;

/** The queue was full, the request waited too long in it, or its sender's time ran out. */
export type ShedCause = "full" | "late" | "expired";

interface Waiter {
  request: Request;
  receivedAt: number;
  queuedAt: number;
  resolve(reply: Reply | Promise<Reply>): void;
}

/** Reads and writes wait for different parts of the disk, so neither takes the other's places. */
class Lane {
  running = 0;
  readonly underWay: Waiter[] = [];
  readonly fresh: Waiter[] = [];

  get waiting(): number {
    return this.underWay.length + this.fresh.length;
  }
}

/**
 * A node's admission control. The first round of a read or write waits its turn, and is shed if that takes too long. All else
 * starts at once: it ends work that has been admitted, or comes from a job that limits itself. A shed request has done nothing.
 */
export class RequestQueue {
  readonly shed: Record<ShedCause, number> = { full: 0, late: 0, expired: 0 };
  private readonly reads = new Lane();
  private readonly writes = new Lane();
  private readonly limits: QueueLimits;
  private startsInTurn = 0;
  private isLookDue = false;

  constructor(
    private readonly clock: Clock,
    private readonly handle: (request: Request) => Promise<Reply>,
    limits: Partial<QueueLimits> = {},
  ) {
    this.limits = { ...LIMITS, ...limits };
  }

  get waiting(): number {
    return this.reads.waiting + this.writes.waiting;
  }

  /** `receivedAt` is for a request that has waited elsewhere in this node. */
  run(request: Request, receivedAt?: number): Promise<Reply> {
    const lane = this.laneOf(request);
    if (!lane) return this.handle(request);
    const now = this.clock.elapsed();
    receivedAt ??= now;
    if (hasExpired(request, now - receivedAt)) return Promise.resolve(this.refuse("expired"));
    if (lane.waiting === 0 && this.hasRoom(lane)) return this.start(lane, request, now - receivedAt);
    const line = request.underWay ? lane.underWay : lane.fresh;
    if (line.length >= this.limits.waitingMax) return Promise.resolve(this.refuse("full"));
    this.lookLater();
    return new Promise((resolve) => line.push({ request, receivedAt, queuedAt: now, resolve }));
  }

  /** An accept with a page is the only round of a new body block. */
  private laneOf({ prepare, accept, read }: Request): Lane | undefined {
    if (prepare || accept?.page) return this.writes;
    return read ? this.reads : undefined;
  }

  private hasRoom(lane: Lane): boolean {
    return lane.running < this.limits.runningMax && this.startsInTurn < this.limits.startsPerTurnMax;
  }

  private async start(lane: Lane, request: Request, waitedMs: number): Promise<Reply> {
    // The timer is set half way, so that it has run before the count holds up a steady flow.
    if (++this.startsInTurn === Math.ceil(this.limits.startsPerTurnMax / 2)) this.clock.after(0, () => this.nextTurn());
    lane.running++;
    try {
      const reply = await this.handle(request);
      if (waitedMs >= 1) reply.waitedMs = Math.floor(waitedMs);
      return reply;
    } finally {
      lane.running--;
      if (lane.waiting > 0) this.advance(lane);
    }
  }

  private nextTurn(): void {
    this.startsInTurn = 0;
    // In step, so that neither lane uses up the turn.
    for (let goesOn = true; goesOn;) goesOn = [this.reads, this.writes].filter((lane) => this.advance(lane)).length > 0;
  }

  /** Sheds those at the front that are overdue, and starts the next if it can. Returns whether it did. */
  private advance(lane: Lane): boolean {
    const now = this.clock.elapsed();
    this.shedOverdue(lane.underWay, now);
    this.shedOverdue(lane.fresh, now);
    const next = this.hasRoom(lane) ? (lane.underWay.shift() ?? lane.fresh.shift()) : undefined;
    next?.resolve(this.start(lane, next.request, now - next.receivedAt));
    return next !== undefined;
  }

  private shedOverdue(line: Waiter[], now: number): void {
    while (line.length > 0) {
      const { request, receivedAt, queuedAt } = line[0];
      const isExpired = hasExpired(request, now - receivedAt);
      if (!isExpired && now - queuedAt <= this.limits.waitMsMax) return;
      line.shift()?.resolve(this.refuse(isExpired ? "expired" : "late"));
    }
  }

  private lookLater(): void {
    if (this.isLookDue) return;
    this.isLookDue = true;
    this.clock.after(LOOK_EVERY_MS, () => {
      this.isLookDue = false;
      this.advance(this.reads);
      this.advance(this.writes);
      if (this.waiting > 0) this.lookLater();
    });
  }

  /** An empty reply would pass for "I do not have it", so even a sender that has given up gets a refusal. */
  private refuse(cause: ShedCause): Reply {
    this.shed[cause]++;
    return { refusal: "busy", shed: true };
  }
}

function hasExpired({ timeLeftMs }: Request, waitedMs: number): boolean {
  return Boolean(timeLeftMs && waitedMs > timeLeftMs);
}

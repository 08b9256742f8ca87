import { setMaxListeners } from "node:events";
import type { ByteRange } from "../../protocol/proposer/read.js";
import { untilAborted } from "../../base/abort.js";

const endOf = ({ offset, length }: ByteRange): number => offset + length;

/** Ranges that are taken, each until its promise has settled. */
class Claims {
  private readonly claims = new Set<ByteRange & { released: Promise<unknown> }>();

  add({ offset, length }: ByteRange, until: Promise<unknown>[]): void {
    const claim = { offset, length, released: Promise.allSettled(until).then((): boolean => this.claims.delete(claim)) };
    this.claims.add(claim);
  }

  /** What a new claim on the range must wait for. Drops the claims that it covers, so the caller must add one that outlasts them. */
  inTheWayOf(range: ByteRange): Promise<unknown>[] {
    const releases: Promise<unknown>[] = [];
    for (const claim of this.claims) {
      if (claim.offset < endOf(range) && range.offset < endOf(claim)) releases.push(claim.released);
      if (range.offset <= claim.offset && endOf(claim) <= endOf(range)) this.claims.delete(claim);
    }
    return releases;
  }
}

/** Makes a volume's changes take effect in the order of their calls, wherever they overlap. */
export class ChangeOrder {
  /** What every later change waits for. */
  private readonly againstAll = new Claims();
  /** Changes that are in their block's queue. Only `run` waits for these. */
  private readonly byQueued = new Claims();

  /** Starts the change once all earlier ones that it overlaps have ended. */
  run(range: ByteRange, signal: AbortSignal | undefined, change: () => Promise<void>): Promise<void> {
    const earlier = [...this.againstAll.inTheWayOf(range), ...this.byQueued.inTheWayOf(range)];
    const result = after(earlier, signal).then(change);
    this.againstAll.add(range, [...earlier, result]);
    return result;
  }

  /** As `run`, for a change within one block. That block's queue keeps the order, so the next such change need not wait for its end. */
  runQueued(range: ByteRange, signal: AbortSignal | undefined, change: () => Promise<void>): Promise<void> {
    const earlier = this.againstAll.inTheWayOf(range);
    const turn = earlier.length > 0 ? after(earlier, signal) : undefined;
    const result = turn ? turn.then(change) : change();
    if (turn) this.againstAll.add(range, [...earlier, turn]);
    this.byQueued.add(range, [result]);
    return result;
  }
}

function after(earlier: Promise<unknown>[], signal: AbortSignal | undefined): Promise<unknown> {
  // Many changes may share a signal, and Node would take their listeners for a leak.
  if (signal) setMaxListeners(0, signal);
  return untilAborted(Promise.all(earlier), signal);
}

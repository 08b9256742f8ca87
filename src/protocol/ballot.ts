import type { Clock, Random } from "../base/clock.js";
import { fromDigits, randomId, toDigits } from "../base/text.js";

const EPOCH_DIGITS = 5;
const COUNTER_DIGITS = 8;
const PROPOSER_DIGITS = 8;
const COUNTS_PER_MS = 16;
/** A clock may claim any year; the top half of the counter's range is left for jumping past it. */
const CLOCK_COUNTER_MAX = 64 ** COUNTER_DIGITS / 2;

export const BALLOT_LENGTH = EPOCH_DIGITS + COUNTER_DIGITS + PROPOSER_DIGITS;

/** Ballots compare as text. The empty one is below all others. */
export function higherBallot(a: string, b: string): string {
  return a > b ? a : b;
}

export function epochOfBallot(ballot: string): number {
  return fromDigits(ballot.slice(0, EPOCH_DIGITS));
}

/** One proposer's ballots, each above the last. */
export class Ballots {
  private readonly proposer: string;
  private counter = 0;
  /** How far the fastest clock we have met is ahead of ours. Keeping pace with it keeps contention fair. */
  private lead = 0;

  constructor(
    private readonly clock: Clock,
    random: Random,
  ) {
    this.proposer = randomId(random, PROPOSER_DIGITS);
  }

  next(epoch: number): string {
    this.counter = Math.max(this.counter + 1, this.clockCounter() + this.lead);
    return toDigits(epoch, EPOCH_DIGITS) + toDigits(this.counter, COUNTER_DIGITS) + this.proposer;
  }

  jumpPast(ballot: string): void {
    const counter = fromDigits(ballot.slice(EPOCH_DIGITS, EPOCH_DIGITS + COUNTER_DIGITS));
    this.counter = Math.max(this.counter, counter);
    this.lead = Math.max(this.lead, counter - this.clockCounter());
  }

  private clockCounter(): number {
    return Math.min(Math.max(0, Math.floor(this.clock.now() * COUNTS_PER_MS)), CLOCK_COUNTER_MAX);
  }
}

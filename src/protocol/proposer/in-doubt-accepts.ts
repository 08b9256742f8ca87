import type { Header } from "../messages.js";
import { appliedAt, attemptId, isBeyondHorizon } from "../rules.js";

export interface Outcome {
  applied: boolean;
  /** The header that the write was applied to, or kept. */
  before: Header;
  header: Header;
}

/** What each of a write's attempts that sent an accept would have done. Any of them may yet be chosen. */
export class InDoubtAccepts {
  /** By ballot, oldest first. */
  private readonly outcomes = new Map<string, Outcome>();

  constructor(private readonly writeId: string) {}

  get isAny(): boolean {
    return this.outcomes.size > 0;
  }

  add(ballot: string, outcome: Outcome): void {
    this.outcomes.set(ballot, outcome);
  }

  /** The attempt that the header builds on, if its log has one. */
  appliedIn(header: Header): Outcome | undefined {
    for (const ballot of this.outcomes.keys()) {
      const outcome = this.outcomes.get(appliedAt(header, attemptId(this.writeId, ballot)) ?? "");
      if (outcome) return outcome;
    }
    return undefined;
  }

  /** The header's log no longer reaches back to the first accept. */
  arePassedBy(header: Header): boolean {
    const [first] = this.outcomes.keys();
    return Boolean(first) && isBeyondHorizon(first, header);
  }

  /** A chosen header can tell us that one of our accepts won, or that none ever will. */
  resolve(ballot: string, header: Header): Outcome | undefined {
    const last = [...this.outcomes.keys()].at(-1);
    if (!last) return undefined;
    const won = this.appliedIn(header);
    if (!won && ballot > last && !this.arePassedBy(header)) this.outcomes.clear();
    return won;
  }
}

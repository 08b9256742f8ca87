import { sum } from "../coding/lists.js";

export const HOURS_PER_YEAR = 8766;
export const LOSS = "loss";

/** A continuous-time Markov chain that ends in LOSS. Rates are per hour. */
export class Chain {
  private readonly rates = new Map<string, Map<string, number>>();

  constructor(private readonly start: string | number = 0) {
    this.exitsOf(String(start));
  }

  add(from: string | number, to: string | number, rate: number): this {
    if (rate <= 0 || String(from) === String(to)) return this;
    if (to !== LOSS) this.exitsOf(String(to));
    const exits = this.exitsOf(String(from));
    exits.set(String(to), (exits.get(String(to)) ?? 0) + rate);
    return this;
  }

  /** Adds this transition out of every state so far. */
  addFromAll(to: string | number, rate: number): this {
    for (const state of this.rates.keys()) this.add(state, to, rate);
    return this;
  }

  addRepair(rate: number): this {
    return this.addFromAll(this.start, rate);
  }

  /** Removes states one by one. It never subtracts, so rates twenty orders of magnitude apart stay exact. */
  meanHoursToLoss(): number {
    const states = new Map([...this.rates].map(([state, exits]) => [state, { exits: new Map(exits), time: 1 }]));
    for (const [state, removed] of [...states].slice(1).reverse()) {
      states.delete(state);
      const total = sum(removed.exits.values());
      for (const [name, other] of states) {
        const inflow = other.exits.get(state);
        if (!inflow) continue;
        other.exits.delete(state);
        other.time += (inflow / total) * removed.time;
        for (const [to, rate] of removed.exits) {
          if (to !== name) other.exits.set(to, (other.exits.get(to) ?? 0) + (inflow / total) * rate);
        }
      }
    }
    const [{ time, exits }] = states.values();
    return time / sum(exits.values());
  }

  private exitsOf(state: string): Map<string, number> {
    if (!this.rates.has(state)) this.rates.set(state, new Map());
    return this.rates.get(state)!;
  }
}

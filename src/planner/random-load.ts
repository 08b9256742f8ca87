import { tabulate } from "../coding/lists.js";

const NEGLIGIBLE = 1e-13;

/** By x, the chance that no cell gets more than x of the balls. It ends where that is all but certain. */
export function fullestCell(balls: number, cells: number): number[] {
  // Independent Poisson counts, given their total, are multinomial.
  const mean = balls / cells;
  let logChance = -mean;
  const poisson = tabulate(balls + 1, (count) => Math.exp(count === 0 ? logChance : (logChance += Math.log(mean / count))));
  const unbounded = chanceOfTotal(poisson, cells, balls);
  const chances = tabulate(Math.ceil(mean), () => 0);
  do chances.push(chanceOfTotal(poisson.slice(0, chances.length + 1), cells, balls) / unbounded);
  while (chances[chances.length - 1] < 1 - 1e-8);
  return chances;
}

/** The accesses to the busiest survivor when each of the other strings is permuted at random (Merchant and Yu). */
export function expectedBusiest(fullest: readonly number[], strings: number): number {
  return fullest.reduce((total, chance) => total + 1 - chance ** (strings - 1), 0);
}

function chanceOfTotal(chances: number[], terms: number, total: number): number {
  const least = chances.findIndex((chance) => chance > NEGLIGIBLE);
  const most = chances.findLastIndex((chance) => chance > NEGLIGIBLE);
  let sums = Float64Array.of(1);
  for (let left = terms - 1; left >= 0; left--) {
    const next = new Float64Array(total + 1);
    sums.forEach((chance, sum) => {
      if (chance < NEGLIGIBLE) return;
      const first = Math.max(least, total - sum - left * most);
      const last = Math.min(most, total - sum - left * least);
      for (let term = first; term <= last; term++) next[sum + term] += chance * chances[term];
    });
    sums = next;
  }
  return sums[total];
}

export function div(a: number, b: number): number {
  return Math.floor(a / b);
}

export function gcd(a: number, b: number): number {
  return b === 0 ? a : gcd(b, a % b);
}

export function lcm(a: number, b: number): number {
  return (a / gcd(a, b)) * b;
}

export function binomial(n: number, k: number): number {
  if (k < 0 || k > n) return 0;
  let count = 1;
  for (let i = 0; i < Math.min(k, n - k); i++) count = (count * (n - i)) / (i + 1);
  return count;
}

/** The subset of this size and rank in colexicographic order, increasing. */
export function colex(rank: number, size: number): number[] {
  const subset = new Array<number>(size);
  let rest = rank;
  for (let i = size - 1; i >= 0; i--) {
    let element = i;
    while (binomial(element + 1, i + 1) <= rest) element++;
    subset[i] = element;
    rest -= binomial(element, i + 1);
  }
  return subset;
}

/** The list from `start` on, wrapping round. */
export function rotate(list: readonly number[], start: number): number[] {
  return list.map((_, index) => list[(start + index) % list.length]);
}

/**
 * GF(p^e). The base-p digits of an element are its coefficients, the modulus is the smallest monic irreducible
 * polynomial unless one is given, and the generator is the smallest primitive element. Stored data depends on all three.
 */
export class Field {
  readonly prime: number;
  readonly modulus: number;
  readonly generator: number;
  private readonly powers: number[];
  private readonly logs: number[];

  constructor(
    readonly order: number,
    modulus?: number,
  ) {
    if (!isPrimePower(order)) throw new RangeError(`there is no field of ${order} elements`);
    this.prime = smallestFactor(order);
    this.modulus = modulus ?? this.smallestIrreducible();
    this.generator = 0;
    do this.powers = this.powersOf(++this.generator);
    while (this.powers.length < order - 1);
    this.logs = new Array<number>(order).fill(0);
    this.powers.forEach((element, exponent) => (this.logs[element] = exponent));
  }

  add(a: number, b: number): number {
    return this.prime === 2 ? a ^ b : this.addMultiple(a, b, 1);
  }

  multiply(a: number, b: number): number {
    return a === 0 || b === 0 ? 0 : this.power(this.logs[a] + this.logs[b]);
  }

  inverse(a: number): number {
    return this.power(this.order - 1 - this.logs[a]);
  }

  /** The generator raised to `exponent`. */
  power(exponent: number): number {
    return this.powers[exponent % (this.order - 1)];
  }

  /** a + factor·b, as polynomials. */
  private addMultiple(a: number, b: number, factor: number): number {
    let sum = 0;
    for (let place = 1; place <= a || place <= b; place *= this.prime) {
      sum += ((Math.floor(a / place) + factor * Math.floor(b / place)) % this.prime) * place;
    }
    return sum;
  }

  private polynomialProduct(a: number, b: number): number {
    let product = 0;
    for (let place = 1; place <= b; place *= this.prime) {
      product = this.addMultiple(product, a * place, Math.floor(b / place) % this.prime);
    }
    return product;
  }

  /** The divisor must be monic. */
  private remainder(dividend: number, divisor: number): number {
    const divisorPlace = this.leadingPlace(divisor);
    let rest = dividend;
    while (rest >= divisorPlace) {
      const place = this.leadingPlace(rest);
      rest = this.addMultiple(rest, divisor * (place / divisorPlace), this.prime - Math.floor(rest / place));
    }
    return rest;
  }

  private leadingPlace(polynomial: number): number {
    let place = 1;
    while (place * this.prime <= polynomial) place *= this.prime;
    return place;
  }

  private smallestIrreducible(): number {
    let candidate = this.order;
    while (this.isReducible(candidate)) candidate++;
    return candidate;
  }

  private isReducible(polynomial: number): boolean {
    for (let place = this.prime; place * place <= this.order; place *= this.prime) {
      for (let divisor = place; divisor < 2 * place; divisor++) if (this.remainder(polynomial, divisor) === 0) return true;
    }
    return false;
  }

  private powersOf(element: number): number[] {
    const powers = [1];
    for (let next = element; next !== 1; next = this.remainder(this.polynomialProduct(next, element), this.modulus)) {
      powers.push(next);
    }
    return powers;
  }
}

function smallestFactor(n: number): number {
  for (let factor = 2; factor * factor <= n; factor++) if (n % factor === 0) return factor;
  return n;
}

export function isPrime(n: number): boolean {
  return n >= 2 && smallestFactor(n) === n;
}

export function isPrimePower(n: number): boolean {
  if (n < 2) return false;
  const prime = smallestFactor(n);
  let rest = n;
  while (rest % prime === 0) rest /= prime;
  return rest === 1;
}

/** The field of every stored page. */
export const GF256 = new Field(256, 0x11d);

// The disk-array models of Schwarz, "Reliability and Performance of Disk Arrays", chapters 3 to 5, in its notation:
// n strings of m disks. Numbered states count failed disks; in state S a string is down.
import { range } from "../coding/lists.js";
import { binomial } from "../layout/arithmetic.js";
import { survivableSets } from "./grid-losses.js";
import { Chain, LOSS } from "./markov.js";

/** Per hour: the failure of a disk, of a string and of a part that all depend on, and repair. */
export interface Rates {
  lambda: number;
  mu: number;
  epsilon: number;
  rho: number;
}

export const DISSERTATION_RATES: Rates = { lambda: 2e-5, mu: 8e-8, epsilon: 1e-7, rho: 0.0277 };

/** How many different stripes each disk of a declustered array takes part in. */
export const TRACKS = 1000;

type DiskArray = Rates & { n: number; m: number; N: number; sigma: number };

/** A string fails while i disks are down: survivable only if it holds them all. */
function stringFailure(chain: Chain, i: number, { n, mu, sigma }: DiskArray): Chain {
  if (i === 0) chain.add("S", LOSS, (n - 1) * sigma);
  return chain.add(i, "S", (n * mu) / n ** i).add(i, LOSS, n * mu * (1 - 1 / n ** i));
}

function cats({ n, N, lambda, mu }: DiskArray): Chain {
  return new Chain()
    .add(0, 1, N * lambda)
    .add(1, LOSS, (N - 1) * lambda)
    .addFromAll(LOSS, n * mu);
}

function acats({ n, sigma }: DiskArray, checks: number): Chain {
  return range(checks + 1).reduce((chain, j) => chain.add(j, j === checks ? LOSS : j + 1, (n - j) * sigma), new Chain());
}

/** Fixed stripes, with safe distributed spares (SDS) to use up first, or one naive spare (NDS). */
function classic(array: DiskArray, { safeSpares = 0, naiveSpare = false }): Chain {
  const { n, m, N, lambda, mu } = array;
  const chain = new Chain(-safeSpares);
  for (let i = -safeSpares; i < 0; i++) chain.add(i, i + 1, (N - safeSpares - i) * lambda).add(i, "S", n * mu);
  const stripe = n - safeSpares / m;
  for (const i of range(m + 1)) {
    stringFailure(chain, i, array).add(i, i + 1, (m - i) * stripe * lambda);
    chain.add(i, naiveSpare && i === 1 ? "X" : LOSS, i * (stripe - 1) * lambda);
  }
  return naiveSpare ? chain.add("X", LOSS, (N - 2) * lambda + n * mu) : chain;
}

function acatsNds1(array: DiskArray): Chain {
  const { n, m, N, lambda, mu, sigma } = array;
  const hit = 1 - (1 - 1 / (m * m * n)) ** TRACKS;
  return stringFailure(stringFailure(new Chain(), 0, array), 1, array)
    .add(0, 1, N * lambda)
    .add(1, 2, (n - 1) * m * lambda)
    .add(1, 3, (m - 1) * lambda)
    .add(2, 4, (1 - hit) * (m - 1) * lambda)
    .add(2, LOSS, n * mu + (hit * (m - 1) + (n - 1) * m - 1) * lambda)
    .add(3, "S", mu)
    .add(3, LOSS, (n - 1) * sigma)
    .add(4, LOSS, n * mu + (N - 3) * lambda);
}

function acatsNds2(array: DiskArray): Chain {
  const chain = new Chain().add(3, LOSS, (array.n - 1) * array.sigma);
  for (const i of range(3)) stringFailure(chain, i, array).add(i, i + 1, (array.N - i) * array.lambda);
  return chain;
}

function acatsSds({ n, N, lambda, mu, sigma }: DiskArray, spares: number): Chain {
  const chain = new Chain().add("S", LOSS, (n - 1) * sigma);
  for (const i of range(spares)) chain.add(i, i + 1, (N - i) * lambda).add(i, "S", n * mu);
  const disks = (N - spares) * lambda;
  return chain.add(spares, "V", disks + n * mu).add("V", LOSS, (n - 1) * (disks / n + mu));
}

/** State v,w has v stripes with one disk down and w with two; in state T two strings are down. */
function mdsClassic({ n, m, lambda, mu, sigma }: DiskArray): Chain {
  const chain = new Chain("0,0").add("T", LOSS, (n - 2) * sigma);
  for (const v of range(m + 1)) {
    for (const w of range(m - v + 1)) {
      const [state, covered] = [`${v},${w}`, (2 / n) ** w];
      chain.add(state, `${v + 1},${w}`, (m - v - w) * n * lambda).add(state, `${v - 1},${w + 1}`, v * (n - 1) * lambda);
      chain.add(state, LOSS, w * (n - 2) * lambda + n * mu * (1 - covered));
      for (const i of range(v + 1)) {
        chain.add(state, `S,${w + v - i}`, covered * n * mu * binomial(v, i) * n ** -i * (1 - 1 / n) ** (v - i));
      }
    }
    const [state, covered] = [`S,${v}`, (n - 1) ** -v];
    chain.add(state, `S,${v + 1}`, (m - v) * (n - 1) * lambda).add(state, "T", (n - 1) * mu * covered);
    chain.add(state, LOSS, v * (n - 2) * lambda + (n - 1) * mu * (1 - covered));
  }
  return chain;
}

/** State j,u has j strings affected and u spares used. `fitted` takes the one rate that reproduces the published row. */
function mdsAcatsSds1({ n, m, lambda, mu, sigma }: DiskArray, fitted: boolean): Chain {
  const chain = new Chain("0,0").add("2,0", LOSS, (n - 2) * sigma).add("2,1", LOSS, (n - 2) * sigma - lambda);
  for (const j of range(2)) {
    chain.add(`${j},0`, `${j},1`, (n - j) * m * lambda).add(`${j},0`, `${j + 1},0`, (n - j) * mu);
    chain.add(`${j},1`, `${j + 1},1`, (n - j) * sigma - (fitted && j === 0 ? m : 1) * lambda);
  }
  return chain;
}

/** n × n data disks and their parities. The published figures count each loss one failure `late`. */
function twoDim({ n, lambda }: DiskArray, late: number): Chain {
  const disks = n * n + 2 * n;
  const survivable = survivableSets(n);
  const survival = (failed: number) =>
    failed <= late ? 1 : ((survivable[failed - late] ?? 0) / binomial(disks, failed - late)) ** TRACKS;
  const chain = new Chain();
  for (let failed = 0; survival(failed) > 0; failed++) {
    const [rate, onward] = [(disks - failed) * lambda, survival(failed + 1) / survival(failed)];
    chain.add(failed, failed + 1, rate * onward).add(failed, LOSS, rate * (1 - onward));
  }
  return chain;
}

const MODELS = {
  none: ({ n, sigma }) => new Chain().add(0, LOSS, n * sigma),
  cats,
  classic: (array) => classic(array, {}),
  classicNds1: (array) => classic(array, { naiveSpare: true }),
  classicSds1: (array) => classic(array, { safeSpares: 1 }),
  classicSds2: (array) => classic(array, { safeSpares: 2 }),
  acats: (array) => acats(array, 1),
  acatsNds1,
  acatsNds2,
  acatsSds1: (array) => acatsSds(array, 1),
  acatsSds2: (array) => acatsSds(array, 2),
  mdsClassic,
  mdsAcats: (array) => acats(array, 2),
  mdsAcatsSds1: (array) => mdsAcatsSds1(array, false),
  mdsAcatsSds1Fitted: (array) => mdsAcatsSds1(array, true),
  twoDim: (array) => twoDim(array, 0),
  twoDimOneFailureLate: (array) => twoDim(array, 1),
} satisfies Record<string, (array: DiskArray) => Chain>;

export type ArrayModel = keyof typeof MODELS;

export const ARRAY_MODELS = Object.keys(MODELS) as ArrayModel[];

export function arrayHoursToLoss(model: ArrayModel, n: number, m: number, rates: Rates): number {
  const chain = MODELS[model]({ ...rates, n, m, N: n * m, sigma: m * rates.lambda + rates.mu });
  return chain.addRepair(rates.rho).addFromAll(LOSS, rates.epsilon).meanHoursToLoss();
}

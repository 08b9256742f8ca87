// Closed formulas of Schwarz, "Reliability and Performance of Disk Arrays", chapters 10 to 12.
import { range, sum, tabulate } from "../coding/lists.js";
import { binomial } from "../layout/arithmetic.js";

export interface Workload {
  readsPerMs: number;
  updatesPerMs: number;
  /** How many disks one update touches. */
  updateWidth: number;
  readMs: number;
  writeMs: number;
}

/** Mean response times at one disk; Infinity if it is saturated. */
export function responseTimes(load: Workload): { utilisation: number; readMs: number; writeMs: number } {
  const reading = load.readsPerMs * load.readMs;
  const writing = load.updatesPerMs * load.updateWidth * load.writeMs;
  const utilisation = reading + writing;
  if (utilisation >= 1) return { utilisation, readMs: Infinity, writeMs: Infinity };
  const waitMs = (reading * load.readMs + writing * load.writeMs) / (1 - utilisation);
  const slowestOfOthers = sum(tabulate(load.updateWidth - 1, (index) => 1 / (index + 1)));
  return { utilisation, readMs: load.readMs + waitMs, writeMs: load.readMs + waitMs + slowestOfOthers * (load.writeMs + waitMs) };
}

/**
 * How long a rebuild takes if each disk has `workSeconds` of it to do, while clients keep disks at `utilisation` and
 * the rebuild may raise that to `ceiling`. The `spareDisks` take on the clients' load for what is already rebuilt.
 */
export function rebuildSeconds(workSeconds: number, spareDisks: number, utilisation: number, ceiling: number): number {
  const headroom = ceiling - utilisation;
  const takenBack = utilisation / (headroom * spareDisks);
  if (headroom <= 0 || takenBack >= 1) return Infinity;
  return (workSeconds / headroom) * (takenBack === 0 ? 1 : -Math.log1p(-takenBack) / takenBack);
}

/** The chance that the sites down, each with chance p, form a fatal set. `fatalSets` counts those of each size. */
export function unavailability(sites: number, p: number, fatalSets: (size: number) => number): number {
  return sum(range(sites + 1).map((down) => fatalSets(down) * p ** down * (1 - p) ** (sites - down)));
}

/** For a block that bears the loss of any `borne` sites and no more. */
export function blockUnavailability(sites: number, borne: number, p: number): number {
  return unavailability(sites, p, (down) => (down > borne ? binomial(sites, down) : 0));
}

/** For one page of such a block, which is read from its own site or else decoded. */
export function pageUnavailability(sites: number, borne: number, p: number): number {
  return p * blockUnavailability(sites - 1, borne - 1, p);
}

import { invalid } from "../base/errors.js";
import { groupBy } from "../coding/lists.js";
import { ARRAY_MODELS, arrayHoursToLoss, DISSERTATION_RATES, type Rates, TRACKS } from "./arrays.js";
import type { Assumptions } from "./assumptions.js";
import { HOURS_PER_YEAR } from "./markov.js";
import type { PlanRequest } from "./plan.js";
import { expectedBusiest, fullestCell } from "./random-load.js";

const DISKS_MAX = 20;

export interface ArrayReport {
  strings: number;
  disks: number;
  /** The side of the largest two-dimensional array that fits. */
  gridSide: number;
  rates: Rates;
  years: Record<string, number>;
  /** The accesses to the busiest survivor in a rebuild of this many tracks. */
  accesses: { tracks: number; even: number; random: number };
}

/** How the dissertation's disk arrays would fare on these nodes, with zones as strings. */
export function arrayReport(machines: PlanRequest["machines"], assumptions: Assumptions): ArrayReport {
  const zones = [...groupBy(machines, (machine) => machine.zone || machine).values()];
  const [nodes, strings, disks] = [machines.length, zones.length, zones[0].length];
  if (strings < 3 || zones.some((zone) => zone.length !== disks) || disks < 2 || disks > DISKS_MAX) {
    throw invalid(`the disk-array models need 3 or more equal zones of 2 to ${DISKS_MAX} nodes`);
  }
  const { nodeFailuresPerHour: lambda, zoneFailuresPerHour: mu, replaceHours } = assumptions;
  const rates = { lambda, mu, epsilon: DISSERTATION_RATES.epsilon, rho: 1 / replaceHours };
  const gridSide = Math.min(DISKS_MAX, Math.floor(Math.sqrt(nodes + 1)) - 1);
  const years = ARRAY_MODELS.map((model) => {
    return [model, arrayHoursToLoss(model, model.startsWith("twoDim") ? gridSide : strings, disks, rates) / HOURS_PER_YEAR];
  });
  const random = expectedBusiest(fullestCell(TRACKS, disks), strings);
  const accesses = { tracks: TRACKS, even: Math.ceil(TRACKS / disks), random };
  return { strings, disks, gridSide, rates, years: Object.fromEntries(years), accesses };
}

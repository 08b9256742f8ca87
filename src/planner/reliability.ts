import { range, sum } from "../coding/lists.js";
import { binomial } from "../layout/arithmetic.js";
import type { Exposure } from "./exposure.js";
import { Chain, HOURS_PER_YEAR, LOSS } from "./markov.js";

export const RELIABILITY_MODEL =
  "a Markov chain over the zones and nodes that are down; each failure is fatal by the odds of the pool's own placement";

export interface FailureRates {
  nodeFailuresPerHour: number;
  zoneFailuresPerHour: number;
  /** How long it takes to mend a zone. */
  replaceHours: number;
}

/** More than this many down at once counts as the end. */
const ZONES_DOWN_MAX = 3;
const NODES_DOWN_MAX = 40;

/**
 * The mean years until a group ends, for a given time to recover from failed nodes. This is the dissertation's model
 * of a declustered array, widened by zones: recovery mends all that is down at once.
 */
export function lifetime(exposure: Exposure, rates: FailureRates): (recoveryHours: number) => number {
  const zones = exposure.zones.length;
  const nodes = sum(exposure.zones.map((zone) => zone.length));
  const zoneRate = zones < nodes ? rates.zoneFailuresPerHour : 0;
  const curves = [exposure.survival(0)];
  while (zoneRate > 0 && curves.length <= Math.min(ZONES_DOWN_MAX, zones) && curves[curves.length - 1](0) > 0) {
    curves.push(exposure.survival(curves.length));
  }
  const survival = (z: number, f: number) => (z < curves.length && f <= Math.min(NODES_DOWN_MAX, nodes) ? curves[z](f) : 0);
  return (recoveryHours) => {
    const chain = new Chain("0,0");
    for (const z of range(curves.length)) {
      for (let f = 0; survival(z, f) > 0; f++) {
        const fail = (toZ: number, toF: number, rate: number) => {
          const onward = Math.min(1, survival(toZ, toF) / survival(z, f));
          chain.add(`${z},${f}`, `${toZ},${toF}`, rate * onward).add(`${z},${f}`, LOSS, rate * (1 - onward));
        };
        fail(z, f + 1, (nodes * (1 - z / zones) - f) * rates.nodeFailuresPerHour);
        // Some of the nodes that are down may lie in the zone that fails.
        for (const inside of range(z < zones ? f + 1 : 0)) {
          const chance = binomial(f, inside) * (zones - z) ** -inside * (1 - 1 / (zones - z)) ** (f - inside);
          fail(z + 1, f - inside, (zones - z) * zoneRate * chance);
        }
        chain.add(`${z},${f}`, "0,0", 1 / (z > 0 ? Math.max(rates.replaceHours, recoveryHours) : recoveryHours));
      }
    }
    return chain.meanHoursToLoss() / HOURS_PER_YEAR;
  };
}

import { DISSERTATION_RATES } from "./arrays.js";

export const PLAN_NODES_MAX = 2000;

/** What the planner cannot read from a map. */
export interface Assumptions {
  /** The fraction of the usable space that is in use. */
  fullness: number;
  /** What an idle node can read plus write for a rebuild. */
  nodeBytesPerSecond: number;
  /** From a failure to the start of its rebuild. */
  outAfterHours: number;
  /** How long it takes to mend a zone, or to add a node when the survivors have no room. */
  replaceHours: number;
  nodeFailuresPerHour: number;
  zoneFailuresPerHour: number;
  /** The chance that a node is down at any moment. */
  downChance: number;
  /** Small requests to each node. */
  requestsPerSecond: number;
  readFraction: number;
  /** How long one small read or write occupies a node. */
  readMs: number;
  writeMs: number;
}

/** Failure rates and the workload are the dissertation's, which suit spinning disks. */
export const DEFAULT_ASSUMPTIONS: Assumptions = {
  fullness: 0.7,
  nodeBytesPerSecond: 100 * 2 ** 20,
  outAfterHours: 10 / 60,
  replaceHours: 36,
  nodeFailuresPerHour: DISSERTATION_RATES.lambda,
  zoneFailuresPerHour: DISSERTATION_RATES.mu,
  downChance: 0.001,
  requestsPerSecond: 10,
  readFraction: 2 / 3,
  readMs: 12,
  writeMs: 24,
};

import { invalid } from "../base/errors.js";
import type { Job, Log } from "../base/job.js";
import { parseCode } from "../coding/code.js";
import type { Coordinator } from "./coordinator.js";

const NAME = "default";

export interface DefaultPool {
  code: string;
  /** How many nodes to wait for. Default: as many as the code needs. */
  nodes?: number;
}

export function nodesAwaited({ code, nodes }: DefaultPool): number {
  const { width } = parseCode(code);
  if (nodes === undefined || nodes >= width) return nodes ?? width;
  throw invalid(`the code ${code} needs ${width} nodes, so --default-pool-nodes must be at least ${width}, not ${nodes}`);
}

/** A removed default pool must not return. The map keeps no names of removed pools, so any removal ends this job's work. */
export function defaultPoolJob(coordinator: Coordinator, wanted: DefaultPool, log: Log): Job {
  const awaited = nodesAwaited(wanted);
  return {
    name: "default pool",
    idleMs: 250,
    async step() {
      const { nodes, pools, deletedPools } = coordinator.maps.current();
      if (deletedPools.length > 0 || pools.some(({ name }) => name === NAME)) return "idle";
      if (nodes.filter(({ state, draining }) => state === "up" && !draining).length < awaited) return "idle";
      const { pool, notes } = await coordinator.createPool(NAME, { code: wanted.code });
      log.info({ pool: pool.name, code: pool.code, notes }, "the default pool is created");
      return "idle";
    },
  };
}

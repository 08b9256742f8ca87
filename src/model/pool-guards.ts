// What keeps a call out of a pool that has been renamed, or has reached its quota.

import { StrewnError } from "../base/errors.js";
import { formatSize } from "../base/format.js";
import { poolById } from "../map/groups.js";
import type { PoolEntry } from "../map/types.js";
import type { Guard } from "../protocol/proposer/guard.js";
import type { Proposer } from "../protocol/proposer/proposer.js";
import type { HeadRef } from "./head.js";

/** Users of the SDK see an ordinary `NO_SPACE`. */
export class QuotaError extends StrewnError {
  constructor(message: string) {
    super("NO_SPACE", message);
  }
}

export function quotaWarning({ name, quotaBytes = 0 }: PoolEntry): string {
  const cure = `delete data, or raise it with "strewn pool set ${name} --quota SIZE"`;
  return `pool ${name} has reached its quota of ${formatSize(quotaBytes)}, so it refuses puts; ${cure}`;
}

/** For a write that takes space, and makes its object at least this large. */
export function quotaGuard(objectBytes: number): Guard {
  return (pool) => {
    const { name, quotaBytes, atQuota } = pool;
    if (atQuota) return new QuotaError(quotaWarning(pool));
    if (!quotaBytes || objectBytes <= quotaBytes) return undefined;
    return new QuotaError(
      `the object is larger than the whole quota of pool ${name}, ${formatSize(quotaBytes)}; raise the quota`,
    );
  };
}

/** For the first write of a call. Another pool may have the name by now, and the call belongs there. */
export function nameGuard({ poolName }: Pick<HeadRef, "poolName">): Guard {
  return ({ name }) => (name === poolName ? undefined : new StrewnError("POOL_NOT_FOUND", `pool ${poolName} has been renamed`));
}

export function putGuard(ref: HeadRef, objectBytes: number): Guard {
  return (pool) => nameGuard(ref)(pool) ?? quotaGuard(objectBytes)(pool);
}

/** For the first read of a call: whatever that finds, it fails if it has learnt on the way that the pool has another name. */
export function underItsName<T>({ maps }: Proposer, { id, name }: PoolEntry, read: Promise<T>): Promise<T> {
  return read.finally(() => {
    const pool = poolById(maps.current(), id);
    const refusal = pool && nameGuard({ poolName: name })(pool);
    if (refusal) throw refusal;
  });
}

import { systemClock } from "../base/clock.js";
import { hasCode } from "../base/errors.js";
import { JobRunner } from "../base/job.js";
import { storeKey, type Credentials } from "../gateway/s3/access-keys.js";
import { startGateway, type GatewayOptions, type RunningGateway } from "../gateway/server.js";

/**
 * A host's gateway. The first host's also takes the cluster's first S3 key. Once there is a pool `default`, and so hosts enough
 * to keep it safe, it stores that key as any other: then every gateway takes it, and it can be removed.
 */
export async function startHostGateway(
  options: GatewayOptions,
  key: Credentials | undefined,
  onKeyStored: () => Promise<void>,
): Promise<RunningGateway> {
  if (!key || !options.s3) return startGateway(options);
  const stored = new AbortController();
  const gateway = await startGateway({ ...options, s3: { ...options.s3, staticKey: { ...key, until: stored.signal } } });
  const { cluster } = gateway;
  const step = async (): Promise<"idle"> => {
    if (!(await cluster.listPools()).some(({ name }) => name === "default")) return "idle";
    const record = { ...key, name: "first", readOnly: false, buckets: null, createdAtMs: Date.now() };
    await storeKey(cluster, record).catch((error: unknown) => hasCode(error, "CONDITION_FAILED") || Promise.reject(error));
    await onKeyStored();
    stored.abort("stored");
    void storing.stop();
    return "idle";
  };
  const storing: JobRunner = new JobRunner({ name: "first key", idleMs: 500, logOnce: true, step }, systemClock, options.log);
  return { ...gateway, stop: async () => void (await Promise.all([storing.stop(), gateway.stop()])) };
}

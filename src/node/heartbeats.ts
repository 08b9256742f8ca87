import { setTimeout as delay } from "node:timers/promises";
import { hasCode, messageOf, StrewnError } from "../base/errors.js";
import type { Job, Log } from "../base/job.js";
import type { ClusterMap } from "../map/types.js";
import { Endpoint } from "../rpc/channel.js";
import type { Security } from "../rpc/security.js";
import { MEMBERSHIP, type Heartbeat } from "../rpc/services.js";

const INTERVAL_MS = 500;
const TIMEOUT_MS = 2000;
/** The coordinator calls the node back before it answers the first one. */
const FIRST_TIMEOUT_MS = 6000;
const REGISTER_WAIT_MS_MAX = 15_000;
const REGISTER_RETRY_MS = 100;

/** A node's calls to whichever coordinator is active. */
export class Heartbeats {
  private readonly endpoints: Endpoint[];
  private at = 0;
  private trouble = "";

  constructor(
    coordinators: string[],
    security: Security,
    private readonly log: Log,
    private readonly beat: () => Heartbeat,
  ) {
    this.endpoints = coordinators.map((address) => new Endpoint(address, security));
  }

  /** Throws if the coordinator refuses the node. One that has a map can start without a coordinator; a new one waits for it. */
  async register(hasMap: boolean): Promise<ClusterMap | undefined> {
    const deadline = performance.now() + REGISTER_WAIT_MS_MAX;
    for (;;) {
      try {
        return await this.send(FIRST_TIMEOUT_MS);
      } catch (error) {
        if (!hasCode(error, "UNAVAILABLE", "OUTCOME_UNKNOWN")) throw error;
        if (hasMap && error.cause) return undefined;
        if (performance.now() > deadline)
          throw new StrewnError("UNAVAILABLE", `${error.message}${error.cause ? "; check --coordinator" : ""}`);
        await delay(REGISTER_RETRY_MS);
      }
    }
  }

  /** A node that cannot serve stays silent, so that it is taken for down. */
  job(canServe: () => boolean, adopt: (map: ClusterMap) => Promise<void>): Job {
    return {
      name: "heartbeat",
      idleMs: INTERVAL_MS,
      step: async () => {
        const map = canServe() ? await this.send(TIMEOUT_MS).catch(() => undefined) : undefined;
        if (map) await adopt(map);
        return "idle";
      },
    };
  }

  close(): void {
    for (const endpoint of this.endpoints) endpoint.close();
  }

  private async send(timeoutMs: number): Promise<ClusterMap | undefined> {
    // The active coordinator's refusal has no cause, and says more than a standby's answer.
    let refusal: StrewnError | undefined;
    for (let tried = 1; ; tried++) {
      try {
        const { map } = await this.endpoints[this.at].call<{ map?: ClusterMap }>(MEMBERSHIP, "Heartbeat", this.beat(), {
          timeoutMs,
        });
        if (this.trouble) this.log.info({}, "the coordinator answers again");
        this.trouble = "";
        return map ?? undefined;
      } catch (error) {
        this.at = (this.at + 1) % this.endpoints.length;
        if (error instanceof StrewnError && !error.cause) refusal = error;
        if (tried < this.endpoints.length && hasCode(error, "UNAVAILABLE")) continue;
        const cause = messageOf(refusal ?? error);
        if (this.trouble !== cause) this.log.warn({ cause }, "no coordinator takes the heartbeat");
        this.trouble = cause;
        throw refusal ?? error;
      }
    }
  }
}

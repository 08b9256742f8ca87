import type { CoordinatorStatus } from "../base/admin-types.js";
import { buildOf } from "../base/release.js";
import { Endpoint } from "./channel.js";
import type { Security } from "./security.js";
import { DISCOVERY, type Description } from "./services.js";

const TIMEOUT_MS = 2000;

/** Asks a coordinator, active or not, for its release. Never rejects. */
export async function coordinatorStatus(address: string, security: Security): Promise<CoordinatorStatus> {
  const endpoint = new Endpoint(address, security);
  const answer = await endpoint
    .call<Description>(DISCOVERY, "Describe", { brief: true }, { timeoutMs: TIMEOUT_MS })
    .catch(() => undefined);
  endpoint.close();
  return { address, ...buildOf(answer?.role === "coordinator" ? answer : undefined) };
}

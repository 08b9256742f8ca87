import type { Security } from "../rpc/security.js";
import { TicketSecurity } from "../rpc/tickets/ticket-security.js";
import type { Access } from "./calls.js";

export async function securityOf({ secrets, hosts, security }: Access): Promise<Security> {
  if (secrets.length === 0) return security;
  // S3 clients would not trust the cluster's authority. Their requests are signed, and show no secret.
  const { httpTls, s3Tls = null, mutualTls } = security;
  return Object.assign(await TicketSecurity.of(secrets, hosts), { httpTls, s3Tls, mutualTls });
}

export async function changeSecrets(security: Security, secrets: string[]): Promise<void> {
  if (security instanceof TicketSecurity) await security.update(secrets);
}

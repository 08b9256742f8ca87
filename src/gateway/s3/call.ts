import { quote } from "../../base/text.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import type { DirectPool } from "../../client/direct/direct-pool.js";
import { AdmissionQueue, TRANSFER_BYTES } from "../admission-queue.js";
import { reaches, type Grant } from "./access-keys.js";
import { S3Error } from "./errors.js";
import type { Exchange } from "./exchange.js";
import type { S3Request } from "./request.js";
import type { Signed } from "./signature.js";

export const LARGE_TRANSFERS_MAX = 64;
const SMALL_TRANSFER_BYTES_MAX = 1 << 20;

/** All buckets and objects have one owner. */
export const OWNER = { ID: "strewn", DisplayName: "strewn" };

/** A request whose signature holds and whose key may do what it asks to its bucket. */
export interface Call extends S3Request, Signed {
  exchange: Exchange;
  cluster: DirectCluster;
  pool: DirectPool;
  /** The code of new buckets. */
  code?: string;
  /** Where its transfer waits, if that is large. */
  transfers: AdmissionQueue;
}

export function authorize(grant: Grant, bucket: string, access: "read" | "write"): void {
  if (!reaches(grant, bucket)) throw new S3Error("AccessDenied", `This key has no access to the bucket ${quote(bucket)}.`);
  if (access === "write" && grant.readOnly) throw new S3Error("AccessDenied", "This key is read-only.");
}

/** Downloads have a queue of their own, since a client may feed an upload from one. */
export function transferQueues(): Record<"read" | "write", AdmissionQueue> {
  // A waiting request has not been read, so it holds nothing. `Exchange` drops those that stall.
  const limits = { bytesMax: LARGE_TRANSFERS_MAX * TRANSFER_BYTES, waitingBytesMax: 0 };
  return {
    read: new AdmissionQueue({ ...limits, name: "downloads" }),
    write: new AdmissionQueue({ ...limits, name: "uploads" }),
  };
}

/** Runs a small transfer at once. A large one, or one of unknown size, waits for room for as long as its client stays. */
export function whenAdmitted<T>(
  { transfers, exchange }: Call,
  bytes: number | undefined,
  transfer: () => Promise<T>,
): Promise<T> {
  if (bytes !== undefined && bytes <= SMALL_TRANSFER_BYTES_MAX) return transfer();
  return transfers.run({ signal: exchange.signal }, { bytes: TRANSFER_BYTES }, transfer);
}

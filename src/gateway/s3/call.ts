import type { Budget } from "../../base/concurrency.js";
import { quote } from "../../base/text.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import type { DirectPool } from "../../client/direct/direct-pool.js";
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
  /** Downloads have turns of their own, since a client may feed an upload from one. */
  transfers: Budget;
}

export function authorize(grant: Grant, bucket: string, access: "read" | "write"): void {
  if (!reaches(grant, bucket)) throw new S3Error("AccessDenied", `This key has no access to the bucket ${quote(bucket)}.`);
  if (access === "write" && grant.readOnly) throw new S3Error("AccessDenied", "This key is read-only.");
}

/** Each large transfer holds a window of blocks in memory, so only so many run at once. */
export function inTurn<T>({ transfers }: Call, bytes: number | undefined, transfer: () => Promise<T>): Promise<T> {
  return bytes !== undefined && bytes <= SMALL_TRANSFER_BYTES_MAX ? transfer() : transfers.run(1, transfer);
}

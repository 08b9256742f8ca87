import { isIPv4 } from "node:net";
import { hasCode, StrewnError } from "../../base/errors.js";
import { compareUtf8, quote, shorten } from "../../base/text.js";
import { reaches } from "./access-keys.js";
import { isoTime } from "./attributes.js";
import { OWNER, type Call } from "./call.js";
import { notImplemented, S3Error } from "./errors.js";
import { Payload, readXml } from "./payload.js";
import { countIn } from "./request.js";

/** The region that buckets are said to be in. A request may be signed for any. */
const REGION = "us-east-1";

export async function listBuckets({ cluster, grant, query, exchange }: Call): Promise<void> {
  const [prefix, after = "", region = REGION] = ["prefix", "continuation-token", "bucket-region"].map((name) => query.get(name));
  const size = countIn(query, "max-buckets") ?? Infinity;
  if (size === 0) throw new S3Error("InvalidArgument", "max-buckets must be at least 1.");
  const pools = (region === REGION ? await cluster.listPools() : [])
    .filter(({ name }) => reaches(grant, name) && name.startsWith(prefix ?? "") && name > after)
    .sort((a, b) => compareUtf8(a.name, b.name));
  const page = pools
    .slice(0, size)
    .map(({ name, createdAtMs }) => ({ Name: name, CreationDate: isoTime(createdAtMs), BucketRegion: REGION }));
  exchange.sendXml("ListAllMyBucketsResult", {
    Owner: OWNER,
    Buckets: { Bucket: page },
    ContinuationToken: pools.length > size ? page[size - 1].Name : undefined,
    Prefix: prefix && shorten(prefix),
  });
}

/** Asks anew, since another gateway may just have made or deleted it. */
async function exists({ cluster, bucket }: Call): Promise<boolean> {
  return (await cluster.listPools()).some(({ name }) => name === bucket);
}

async function requireBucket(call: Call): Promise<void> {
  if (!(await exists(call))) throw new StrewnError("POOL_NOT_FOUND", `there is no pool ${quote(call.bucket)}`);
}

export async function createBucket(call: Call): Promise<void> {
  const { cluster, bucket, code } = call;
  await readXml(new Payload(call), "CreateBucketConfiguration", ({ name }) => {
    if (name !== "LocationConstraint") throw notImplemented(`${quote(name)} in a bucket's configuration`);
  });
  const taken = new S3Error("BucketAlreadyOwnedByYou", "The bucket exists already.");
  // Tools create a bucket to be sure of it, which must work for any pool and without a coordinator.
  if (await exists(call)) throw taken;
  if (!/^[a-z\d][a-z\d.-]{1,61}[a-z\d]$/.test(bucket) || bucket.includes("..") || isIPv4(bucket)) {
    const rule = "3 to 63 lower-case letters, digits, dots and hyphens, with a letter or digit at each end";
    throw new S3Error("InvalidBucketName", `A bucket's name is ${rule}.`);
  }
  await cluster.createPool(bucket, { code }).catch((error: unknown) => {
    if (hasCode(error, "ALREADY_EXISTS")) throw taken;
    throw hasCode(error, "REFUSED") ? new S3Error("TooManyBuckets", error.message) : error;
  });
  call.exchange.send(200, { location: `/${bucket}` });
}

export async function headBucket(call: Call): Promise<void> {
  await requireBucket(call);
  call.exchange.send(200, { "x-amz-bucket-region": REGION });
}

/** S3 names its first region by an empty element. */
export async function getBucketLocation(call: Call): Promise<void> {
  await requireBucket(call);
  call.exchange.sendXml("LocationConstraint", {});
}

/** An empty element says that versioning has never been on. */
export async function getBucketVersioning(call: Call): Promise<void> {
  await requireBucket(call);
  call.exchange.sendXml("VersioningConfiguration", {});
}

export async function deleteBucket(call: Call): Promise<void> {
  await call.cluster.deletePool(call.bucket, { ifEmpty: true }).catch((error: unknown) => {
    if (!hasCode(error, "CONDITION_FAILED")) throw error;
    throw new S3Error("BucketNotEmpty", "The bucket holds objects or volumes; delete them first.");
  });
  call.exchange.send(204);
}

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { createKey } from "../../dist/gateway/s3/access-keys.js";
import { startGateway } from "../gateway/support.js";
import { until } from "../support/wait.js";
import { assertRefused, bodyOf, ROOT, S3Fixture, uploadParts } from "./support.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const TOKEN = "the-cluster-token";

const fixture = new S3Fixture();
let s3, mine, theirs;
before(async () => {
  await fixture.start({ security: { token: TOKEN } });
  [s3, mine, theirs] = [fixture.s3, await fixture.newBucket(), await fixture.newBucket()];
  for (const Bucket of [mine, theirs]) await s3.putObject({ Bucket, Key: "key", Body: Bucket });
});
after(() => fixture.stop());

async function strewnKey(address, ...args) {
  const env = { ...process.env, STREWN_TOKEN: TOKEN, STREWN_ADDRESS: address };
  return (await promisify(execFile)(process.execPath, [MAIN, "key", ...args], { env })).stdout;
}

const clientWith = async (grant) => fixture.client({ key: await createKey(fixture.cluster.client, grant) });
const assertDenied = (call, what) => assertRefused(call, 403, "AccessDenied", what);

async function fetched(url, options) {
  const response = await fetch(url, { method: "PUT", body: "stored", ...options });
  return { status: response.status, code: /<Code>(\w+)</.exec(await response.text())?.[1] };
}

test("strewn key makes, lists and removes keys, through a coordinator or a gateway", async (t) => {
  const { address } = fixture.cluster;
  const gateway = await startGateway(fixture.cluster, "--s3-listen", "127.0.0.1:0");
  t.after(() => gateway.kill());
  assert.deepEqual(JSON.parse(await strewnKey(address, "ls", "--json")), []);
  const key = JSON.parse(await strewnKey(gateway.address, "create", "backups", "--read-only", "--bucket", mine, "--json"));
  const get = () => fixture.raw("GET", `/${mine}/key`, { key, endpoint: `http://${gateway.s3}` });
  assert.equal((await get()).status, 200);
  const listing = await strewnKey(address, "ls");
  assert.match(listing, new RegExp(`${key.accessKey} +backups +read-only +${mine}`));
  assert.ok(!(listing + (await strewnKey(gateway.address, "ls", "--json"))).includes(key.secretKey));
  await strewnKey(gateway.address, "rm", key.accessKey);
  await until("the key is refused", async () => (await get()).code === "InvalidAccessKeyId", 10_000);
  await assert.rejects(strewnKey(address, "rm", key.accessKey), { code: 3, stderr: /there is no access key/ });
  await assert.rejects(strewnKey(address, "create", "--bucket", "*"), { code: 2, stderr: /wildcards/ });
});

test("a wrong signature, key or time stores nothing", async () => {
  const put = (options) => fixture.raw("PUT", `/${mine}/forged`, { body: "stored", ...options });
  await assertRefused(put({ key: { ...ROOT, secretKey: "wrong" } }), 403, "SignatureDoesNotMatch");
  await assertRefused(
    put({ headers: { "content-type": "a/b" }, unsigned: { "content-type": "c/d" } }),
    403,
    "SignatureDoesNotMatch",
  );
  await assertRefused(put({ key: { ...ROOT, accessKey: `SK${"0".repeat(18)}` } }), 403, "InvalidAccessKeyId");
  for (const minutes of [-16, 16])
    await assertRefused(put({ date: new Date(Date.now() + minutes * 60_000) }), 403, "RequestTimeTooSkewed");
  await assertRefused(put({ unsigned: { authorization: "AWS root:c2lnbmF0dXJl" } }), 400, "InvalidRequest");
  await assertRefused(
    put({ unsigned: { authorization: "AWS4-HMAC-SHA256 Credential=root" } }),
    400,
    "AuthorizationHeaderMalformed",
  );
  await assertDenied(fetched(`${fixture.endpoint}/${mine}/forged`));
  assert.deepEqual(await fixture.keysIn(mine), ["key"]);
});

test("a presigned URL stores nothing once it has expired or has been changed", async () => {
  const presign = (options, input) => getSignedUrl(s3, new PutObjectCommand({ Bucket: mine, Key: "url", ...input }), options);
  await assertDenied(fetched(await presign({ expiresIn: 60, signingDate: new Date(Date.now() - 62_000) })));
  await assertDenied(fetched(await presign({ signingDate: new Date(Date.now() + 3_600_000) })));
  const url = await presign({ expiresIn: 60 });
  for (const changed of [url.replace("Expires=60", "Expires=61"), url.replace("/url?", "/other?"), `${url}&x-amz-meta-a=b`])
    await assertRefused(fetched(changed), 403, "SignatureDoesNotMatch", changed);
  await assertRefused(fetched(url, { method: "DELETE" }), 403, "SignatureDoesNotMatch");
  await assertDenied(fetched(url, { headers: { "x-amz-copy-source": `${theirs}/key` } }));
  await assertRefused(fetched(await presign({}, { ChecksumCRC32: "AAAAAQ==" })), 400, "BadDigest");
  assert.deepEqual(await fixture.keysIn(mine), ["key"]);
});

/** Every operation on a bucket, as functions of a client. */
async function operationsOn(Bucket) {
  const target = { Bucket, Key: "key" };
  const upload = await uploadParts(s3, target, ["part"]);
  const CopySource = `${mine}/key`;
  const reads = { getObject: target, getObjectTagging: target, listParts: upload, getBucketLocation: { Bucket } };
  for (const name of ["listObjects", "listObjectsV2", "listObjectVersions", "listMultipartUploads"]) reads[name] = { Bucket };
  const writes = {
    putObject: { ...target, Body: "changed" },
    copyObject: { Bucket, Key: "copy", CopySource },
    deleteObject: target,
    deleteObjects: { Bucket, Delete: { Objects: [{ Key: "key" }] } },
    createMultipartUpload: target,
    uploadPart: { ...upload, PartNumber: 2, Body: "changed" },
    uploadPartCopy: { ...upload, PartNumber: 2, CopySource },
    completeMultipartUpload: upload,
    abortMultipartUpload: upload,
    createBucket: { Bucket },
    deleteBucket: { Bucket },
  };
  return { reads: Object.entries(reads), writes: Object.entries(writes) };
}

test("a read-only key reads and cannot write", async () => {
  const reader = await clientWith({ readOnly: true });
  const { reads, writes } = await operationsOn(mine);
  for (const [name, input] of writes) await assertDenied(reader[name](input), name);
  for (const [name, input] of reads) assert.equal((await reader[name](input)).$metadata.httpStatusCode, 200);
  assert.equal(String(await bodyOf(reader.getObject({ Bucket: mine, Key: "key" }))), mine);
});

test("a key reaches no bucket outside its grant, by copy either", async () => {
  const limited = await clientWith({ buckets: [mine] });
  const { reads, writes } = await operationsOn(theirs);
  for (const [name, input] of [...reads, ...writes]) await assertDenied(limited[name](input), name);
  await assertRefused(limited.headObject({ Bucket: theirs, Key: "key" }), 403);
  const upload = await uploadParts(limited, { Bucket: mine, Key: "copy" }, []);
  for (const CopySource of [`${theirs}/key`, `/${theirs}%2Fkey`]) {
    await assertDenied(limited.copyObject({ Bucket: mine, Key: "copy", CopySource }));
    await assertDenied(limited.uploadPartCopy({ ...upload, PartNumber: 1, CopySource }));
  }
  await assertRefused(
    limited.copyObject({ Bucket: mine, Key: "copy", CopySource: `${mine}/../${theirs}/key` }),
    404,
    "NoSuchKey",
  );
  assert.deepEqual(
    (await limited.listBuckets({})).Buckets.map(({ Name }) => Name),
    [mine],
  );
  await limited.copyObject({ Bucket: mine, Key: "copy", CopySource: `${mine}/key` });
  assert.equal(String(await bodyOf(s3.getObject({ Bucket: theirs, Key: "key" }))), theirs);
});

test("no key reaches the pool of keys, or the nodes", async () => {
  const { accessKey, secretKey } = await createKey(fixture.cluster.client);
  assert.ok((await fixture.keysIn("_s3-keys")).includes(accessKey));
  for (const request of [`GET /_s3-keys/${accessKey}`, "GET /%5Fs3-keys", "PUT /_s3-keys/new", "DELETE /_s3-keys", "PUT /_other"])
    await assertDenied(fixture.raw(...request.split(" ")), request);
  await assertDenied(s3.copyObject({ Bucket: mine, Key: "secret", CopySource: `_s3-keys/${accessKey}` }));
  assert.deepEqual(
    (await s3.listBuckets({})).Buckets.map(({ Name }) => Name),
    [mine, theirs],
  );
  await assert.rejects(fixture.cluster.connect({ token: secretKey }, fixture.cluster.nodes[0].address), {
    code: "UNAUTHENTICATED",
  });
});

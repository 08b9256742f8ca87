import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { after, before, test } from "node:test";
import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { assertRefused, bodyOf, cut, etagOf, MiB, S3Fixture } from "./support.js";

const fixture = new S3Fixture();
let s3, Bucket;
before(async () => {
  await fixture.start();
  [s3, Bucket] = [fixture.s3, await fixture.newBucket()];
});
after(() => fixture.stop());

test("a bucket is a pool with the gateway's code, which can be deleted only when empty", async () => {
  const other = fixture.client({ endpoint: await fixture.addGateway() });
  const bucket = { Bucket: "life-cycle" };
  await assertRefused(other.headBucket(bucket), 404);
  await s3.createBucket(bucket);
  assert.equal((await other.headBucket(bucket)).BucketRegion, "us-east-1");
  assert.equal((await other.getBucketLocation(bucket)).LocationConstraint, undefined);
  assert.equal((await other.getBucketVersioning(bucket)).Status, undefined);
  assert.equal((await fixture.cluster.client.listPools()).find(({ name }) => name === "life-cycle").code, "2+1");
  await assertRefused(other.createBucket(bucket), 409, "BucketAlreadyOwnedByYou");
  await other.putObject({ ...bucket, Key: "k", Body: "v" });
  await assertRefused(s3.deleteBucket(bucket), 409, "BucketNotEmpty");
  await s3.deleteObject({ ...bucket, Key: "k" });
  await fixture.cluster.pool("life-cycle").createVolume("disk", { size: MiB });
  await assertRefused(s3.deleteBucket(bucket), 409, "BucketNotEmpty");
  await fixture.cluster.pool("life-cycle").deleteVolume("disk");
  await s3.deleteBucket(bucket);
  await assertRefused(other.deleteBucket(bucket), 404, "NoSuchBucket");
  await assertRefused(other.putObject({ ...bucket, Key: "k", Body: "v" }), 404, "NoSuchBucket");
  await assertRefused(other.listObjectsV2(bucket), 404, "NoSuchBucket");
  for (const name of ["ab", "Upper", "a..b", "ends-", "10.0.0.1"])
    await assertRefused(fixture.raw("PUT", `/${name}`), 400, "InvalidBucketName");
});

test("objects of every size come back with their MD5, sent whole or as a stream", async () => {
  for (const size of [0, 1, 70_000, 4 * MiB, 4 * MiB + 1, 9 * MiB]) {
    const bytes = bytesFor(size, size);
    for (const Body of [bytes, Readable.from(cut(bytes, 65_536))]) {
      const target = { Bucket, Key: `size${size}` };
      assert.equal((await s3.putObject({ ...target, Body, ContentLength: size })).ETag, etagOf(bytes));
      const got = await s3.getObject(target);
      assert.deepEqual([got.ETag, got.ContentLength, got.ContentEncoding], [etagOf(bytes), size, undefined]);
      assertSameBytes(await bodyOf(got), bytes);
    }
  }
  await assertRefused(s3.getObject({ Bucket, Key: "absent" }), 404, "NoSuchKey");
  await assertRefused(s3.headObject({ Bucket, Key: "absent" }), 404);
});

test("each kind of checksum is kept, and given only for the whole object", async () => {
  const [target, Body] = [{ Bucket, Key: "checksum" }, bytesFor("checksum", 100_003)];
  for (const ChecksumAlgorithm of ["CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"]) {
    const field = `Checksum${ChecksumAlgorithm}`;
    const put = await s3.putObject({ ...target, Body, ChecksumAlgorithm });
    const got = await s3.getObject({ ...target, ChecksumMode: "ENABLED" });
    assert.ok(put[field]);
    assert.deepEqual([got[field], got.ChecksumType], [put[field], "FULL_OBJECT"]);
    assertSameBytes(await bodyOf(got), Body);
    assert.equal((await s3.headObject({ ...target, ChecksumMode: "ENABLED", Range: "bytes=0-9" }))[field], undefined);
  }
});

const CONTENT = {
  CacheControl: "max-age=5",
  ContentDisposition: 'attachment; filename="a b.txt"',
  ContentEncoding: "gzip",
  ContentLanguage: "nl",
  ContentType: "text/x-test; charset=utf-8",
  Metadata: { colour: "deep  blue", empty: "" },
};
const contentOf = (head) => Object.fromEntries(Object.keys(CONTENT).map((name) => [name, head[name]]));

test("content headers and metadata are kept, and the SDK sees the same object", async () => {
  const target = { Bucket, Key: "described" };
  await s3.putObject({ ...target, ...CONTENT, Body: Readable.from([Buffer.from("text")]), ContentLength: 4 });
  assert.deepEqual(contentOf(await s3.headObject(target)), CONTENT);
  const { body, metadata } = await fixture.cluster.pool(Bucket).get("described");
  assert.deepEqual([Buffer.from(body).toString(), metadata], ["text", CONTENT.Metadata]);
  const { headers } = await fixture.raw(
    "GET",
    `/${Bucket}/described?response-content-disposition=%E2%82%AC&response-content-type=a%2Fb`,
  );
  assert.deepEqual([Buffer.from(headers["content-disposition"], "latin1").toString(), headers["content-type"]], ["€", "a/b"]);
  await assertRefused(s3.getObject({ ...target, ResponseContentType: "a\r\nb: c" }), 400, "InvalidArgument");
  await assertRefused(s3.putObject({ ...target, Body: "", Metadata: { big: "x".repeat(2048) } }), 400, "MetadataTooLarge");
});

test("an object that the SDK put has a stable ETag that is no MD5, and only legal headers", async () => {
  const [pool, target] = [fixture.cluster.pool(Bucket), { Bucket, Key: "native" }];
  await pool.put("native", "one", { metadata: { Plain: "yes", text: "naïve\r\nx: y", "not a name": "1", é: "2" } });
  const { ETag, Metadata, MissingMeta } = await s3.headObject(target);
  assert.match(ETag, /^"[\da-f]{32}-1"$/);
  assert.deepEqual([Metadata, MissingMeta], [{ plain: "yes", text: "=?UTF-8?B?bmHDr3ZlDQp4OiB5?=" }, 2]);
  await s3.createMultipartUpload(target);
  assert.equal((await s3.listObjectsV2({ Bucket, Prefix: "native" })).Contents[0].ETag, ETag);
  await s3.putObject({ ...target, Body: "two", Metadata, IfMatch: ETag });
  assert.equal((await pool.stat("native")).metadata.text, "naïve\r\nx: y");
  await pool.put("native", "one");
  assert.notEqual((await s3.headObject(target)).ETag, ETag);
});

test("ranges at and past the ends answer as S3 does", async () => {
  for (const size of [10, 5 * MiB]) {
    const bytes = bytesFor("range", size);
    await s3.putObject({ Bucket, Key: "range", Body: bytes });
    const get = (range, more, method = "GET") => fixture.raw(method, `/${Bucket}/range`, { headers: { range, ...more } });
    const last = size - 1;
    const partial = {
      "0-0": [0, 0],
      "3-": [3, last],
      "-4": [size - 4, last],
      [`${last}-`]: [last, last],
      [`0-${last}`]: [0, last],
    };
    Object.assign(partial, { [`2-${size}`]: [2, last], [`-${size + 1}`]: [0, last], [`1-${"9".repeat(30)}`]: [1, last] });
    for (const [range, [from, to]] of Object.entries(partial)) {
      const { status, headers, body } = await get(`bytes=${range}`);
      assert.deepEqual([status, headers["content-range"]], [206, `bytes ${from}-${to}/${size}`]);
      assertSameBytes(body, bytes.subarray(from, to + 1), range);
    }
    for (const range of [`${size}-`, `${size}-${size + 5}`, "-0"])
      await assertRefused(get(`bytes=${range}`), 416, "InvalidRange", range);
    for (const range of ["bytes=5-2", "bytes=0-1,3-4", "bytes=-", "bytes=a-b", "lines=0-1"]) {
      const { status, body } = await get(range);
      assert.deepEqual([range, status, body.length], [range, 200, size]);
    }
    assert.equal((await get("bytes=1-2", {}, "HEAD")).headers["content-length"], "2");
    assert.equal((await get("bytes=1-2", { "if-range": etagOf(bytes) })).status, 206);
    assert.equal((await get("bytes=1-2", { "if-range": '"older"' })).status, 200);
  }
});

test("an empty object has no range, but its suffix is all of it", async () => {
  await s3.putObject({ Bucket, Key: "empty", Body: "" });
  const get = (range) => fixture.raw("GET", `/${Bucket}/empty`, { headers: { range } });
  for (const range of ["bytes=0-", "bytes=0-0", "bytes=40-50"]) await assertRefused(get(range), 416, "InvalidRange", range);
  const { status, body } = await get("bytes=-1");
  assert.deepEqual([status, body.length], [200, 0]);
});

test("conditional reads weigh ETags above dates", async () => {
  const { ETag } = await s3.putObject({ Bucket, Key: "read", Body: "v" });
  const now = (await s3.headObject({ Bucket, Key: "read" })).LastModified.toUTCString();
  const past = new Date(Date.parse(now) - 1000).toUTCString();
  const cases = [
    [200, { "if-match": `"other", ${ETag}` }],
    [412, { "if-match": '"other"' }],
    [304, { "if-none-match": ETag }],
    [304, { "if-none-match": "*", range: "bytes=9-" }],
    [304, { "if-modified-since": now }],
    [200, { "if-modified-since": past }],
    [200, { "if-modified-since": "no date" }],
    [200, { "if-unmodified-since": now }],
    [412, { "if-unmodified-since": past }],
    [200, { "if-match": ETag, "if-unmodified-since": past }],
    [304, { "if-none-match": ETag, "if-modified-since": past }],
    [200, { "if-none-match": '"other"', "if-modified-since": now }],
  ];
  for (const method of ["GET", "HEAD"]) {
    for (const [status, headers] of cases) {
      assert.deepEqual([headers, (await fixture.raw(method, `/${Bucket}/read`, { headers })).status], [headers, status]);
    }
  }
});

test("conditional writes and deletes change nothing when they fail", async () => {
  const target = { Bucket, Key: "guarded" };
  await assertRefused(s3.putObject({ ...target, Body: "0", IfMatch: etagOf("0") }), 404, "NoSuchKey");
  await s3.putObject({ ...target, Body: "1", IfNoneMatch: "*" });
  await assertRefused(s3.putObject({ ...target, Body: "2", IfNoneMatch: "*" }), 412, "PreconditionFailed");
  await assertRefused(s3.putObject({ ...target, Body: "2", IfMatch: etagOf("0") }), 412, "PreconditionFailed");
  await s3.putObject({ ...target, Body: "3", IfMatch: etagOf("1") });
  await assertRefused(s3.deleteObject({ ...target, IfMatch: etagOf("1") }), 412, "PreconditionFailed");
  await s3.deleteObject({ ...target, IfMatch: etagOf("3") });
  await assertRefused(s3.headObject(target), 404);
  assert.equal((await s3.deleteObject(target)).$metadata.httpStatusCode, 204);
});

test("a copy keeps or replaces the metadata, and heeds conditions on both sides", async () => {
  const Body = bytesFor("copy", 5 * MiB);
  const { ETag, ChecksumCRC32 } = await s3.putObject({ Bucket, Key: "a+b ?é", Body, ...CONTENT });
  const target = { Bucket: await fixture.newBucket(), Key: "copy" };
  const copy = { ...target, CopySource: `${Bucket}/${encodeURIComponent("a+b ?é")}` };
  await assertRefused(s3.copyObject({ ...copy, CopySourceIfNoneMatch: ETag }), 412, "PreconditionFailed");
  await assertRefused(s3.copyObject({ ...copy, CopySource: `${Bucket}/absent` }), 404, "NoSuchKey");
  const { CopyObjectResult: result } = await s3.copyObject({ ...copy, CopySourceIfMatch: ETag, IfNoneMatch: "*" });
  assert.deepEqual([result.ETag, result.ChecksumCRC32], [ETag, ChecksumCRC32]);
  assert.deepEqual(contentOf(await s3.headObject(target)), CONTENT);
  await assertRefused(s3.copyObject({ ...copy, IfNoneMatch: "*" }), 412, "PreconditionFailed");
  const ontoItself = { ...target, CopySource: `/${target.Bucket}/copy?versionId=null` };
  await assertRefused(s3.copyObject(ontoItself), 400, "InvalidRequest");
  await s3.copyObject({ ...ontoItself, MetadataDirective: "REPLACE", Metadata: { new: "1" } });
  const got = await s3.getObject(target);
  assert.deepEqual([got.Metadata, got.CacheControl], [{ new: "1" }, undefined]);
  assertSameBytes(await bodyOf(got), Body);
});

test("a copy onto itself undoes no write or delete that overtakes it", async (t) => {
  const cluster = await fixture.cluster.connect();
  const [endpoint, pool] = [await fixture.addGateway({ cluster }), cluster.pool(Bucket)];
  const { open } = Object.getPrototypeOf(pool);
  let overtake;
  t.mock.method(Object.getPrototypeOf(pool), "open", async function (...args) {
    const opened = await open.apply(this, args);
    const task = overtake;
    overtake = undefined;
    await task?.();
    return opened;
  });
  const headers = { "x-amz-copy-source": `${Bucket}/raced`, "x-amz-metadata-directive": "REPLACE" };
  const copy = (more) => fixture.raw("PUT", `/${Bucket}/raced`, { endpoint, headers: { ...headers, ...more } });
  await pool.put("raced", "old");
  await assertRefused(copy({ "if-match": '"other"' }), 412, "PreconditionFailed");
  overtake = () => pool.put("raced", "new");
  await assertRefused(copy(), 503, "ServiceUnavailable");
  assert.equal(String((await pool.get("raced")).body), "new");
  overtake = () => pool.delete("raced");
  await assertRefused(copy(), 503, "ServiceUnavailable");
  await assertRefused(copy(), 404, "NoSuchKey");
});

test("a batch delete reports each key, and bad XML deletes none", async () => {
  const Bucket = await fixture.newBucket();
  for (const Key of ["007", " a ", "<&amp;>", "kept"]) await s3.putObject({ Bucket, Key, Body: "v" });
  const post = (body) => fixture.raw("POST", `/${Bucket}?delete`, { body });
  const kept = "<Object><Key>kept</Key></Object>";
  const malformed = [
    `<Delete>${kept}`,
    `<Other>${kept}</Other>`,
    `<Delete>${kept}<Object/></Delete>`,
    `<Delete>${kept.repeat(1001)}</Delete>`,
    `<Delete>${kept}${"<a>".repeat(50_000)}${"</a>".repeat(50_000)}</Delete>`,
    '<!DOCTYPE d [<!ENTITY e "kept">]><Delete><Object><Key>&e;</Key></Object></Delete>',
    "<Delete><Object><Key>&constructor;</Key></Object></Delete>",
    "",
  ];
  for (const xml of malformed) await assertRefused(post(xml), 400, "MalformedXML", xml.slice(0, 80));
  await assertRefused(post(`<Delete>${kept}${" ".repeat(4 * MiB)}</Delete>`), 400, "MaxMessageLengthExceeded");
  const Objects = [{ Key: "007" }, { Key: " a ", VersionId: "null" }, { Key: "absent" }, { Key: "kept", ETag: etagOf("w") }];
  const { Deleted, Errors } = await s3.deleteObjects({ Bucket, Delete: { Objects } });
  assert.deepEqual(Deleted, Objects.slice(0, 3));
  assert.deepEqual(
    Errors.map(({ Key, Code }) => [Key, Code]),
    [["kept", "PreconditionFailed"]],
  );
  const quiet = await post("<Delete><Quiet>true</Quiet><Object><Key><![CDATA[<&amp;]]>&#x3e;</Key></Object></Delete>");
  assert.doesNotMatch(quiet.body.toString(), /<Deleted>|<Error>/);
  assert.deepEqual(await fixture.keysIn(Bucket), ["kept"]);
});

test("presigned URLs put and get", async () => {
  const target = { Bucket, Key: "pre signed+é" };
  const putUrl = await getSignedUrl(s3, new PutObjectCommand({ ...target, Metadata: { from: "a url" } }));
  assert.equal((await fetch(putUrl, { method: "PUT", body: "hello" })).status, 200);
  const got = await fetch(await getSignedUrl(s3, new GetObjectCommand(target)));
  assert.deepEqual([await got.text(), got.headers.get("x-amz-meta-from")], ["hello", "a url"]);
});

test("a feature that is lacking answers 501 and changes nothing", async () => {
  const target = { Bucket, Key: "plain" };
  await s3.putObject({ ...target, Body: "as it was" });
  const options = [
    { ACL: "public-read" },
    { GrantRead: "id=x" },
    { Tagging: "a=b" },
    { StorageClass: "GLACIER" },
    { ServerSideEncryption: "AES256" },
    { ObjectLockLegalHoldStatus: "ON" },
    { WriteOffsetBytes: 9 },
    { IfNoneMatch: '"etag"' },
  ];
  for (const option of options)
    await assertRefused(s3.putObject({ ...target, Body: "changed", ...option }), 501, "NotImplemented", option);
  const requests = [
    "PUT /plain?acl",
    "PUT /plain?tagging",
    "DELETE /plain?tagging",
    "GET /plain?attributes",
    "POST /plain?restore",
  ];
  for (const request of [
    ...requests,
    "PUT ?versioning",
    "GET ?policy",
    "DELETE ?lifecycle",
    "PUT /plain?partNumber=1",
    "POST ",
  ]) {
    const [method, rest] = request.split(" ");
    await assertRefused(fixture.raw(method, `/${Bucket}${rest}`), 501, "NotImplemented", request);
  }
  await assertRefused(s3.createBucket({ Bucket: "locked", ObjectLockEnabledForBucket: true }), 501, "NotImplemented");
  await assertRefused(s3.deleteObject({ ...target, VersionId: "3" }), 400, "InvalidArgument");
  await assertRefused(fixture.raw("PATCH", `/${Bucket}/plain`), 405, "MethodNotAllowed");
  assert.equal(String(await bodyOf(s3.getObject(target))), "as it was");
});

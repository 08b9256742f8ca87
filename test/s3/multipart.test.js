import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { after, before, test } from "node:test";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";
import { assertRefused, bodyOf, etagOf, MiB, multipartEtagOf, S3Fixture, uploadParts } from "./support.js";

const PARTS = [bytesFor(1, 5 * MiB + 1), bytesFor(2, 5 * MiB), bytesFor(3, 1000)];
const WHOLE = Buffer.concat(PARTS);

const fixture = new S3Fixture();
let s3, other, Bucket;
before(async () => {
  await fixture.start({ settings: { graceMs: 200 } });
  [s3, other, Bucket] = [fixture.s3, fixture.client({ endpoint: await fixture.addGateway() }), await fixture.newBucket()];
});
after(() => fixture.stop());

/** With a little room for the list of parts. */
const untilHolds = (bucket, bytes) => fixture.untilStored(bucket, bytes, bytes + 200);

test("an upload passes on the attributes of a later release, and a copy does not inherit them", async () => {
  const pool = fixture.cluster.pool(Bucket);
  const { id } = await pool.withUploads((uploads) => uploads.begin("later", { attributes: { s3: "1", later: "kept" } }));
  const target = { Bucket, Key: "later", UploadId: id };
  const { ETag } = await s3.uploadPart({ ...target, PartNumber: 1, Body: "part" });
  await s3.completeMultipartUpload({ ...target, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  await s3.copyObject({ Bucket, Key: "later-copy", CopySource: `${Bucket}/later` });
  const laterOf = async (key) => (await pool.open(key)).object.attributes.later;
  assert.deepEqual([await laterOf("later"), await laterOf("later-copy")], ["kept", undefined]);
  await Promise.all(["later", "later-copy"].map((key) => pool.delete(key)));
});

test("any gateway takes the next step, and the parts become one object", async () => {
  const target = { Bucket, Key: "joined" };
  const { UploadId } = await s3.createMultipartUpload({ ...target, ContentType: "a/b", Metadata: { k: "v" } });
  const Parts = [2, 7, 10_000].map((PartNumber, index) => ({ PartNumber, ETag: etagOf(PARTS[index]) }));
  await Promise.all(
    Parts.map(({ PartNumber }, at) => [s3, other][at % 2].uploadPart({ ...target, UploadId, PartNumber, Body: PARTS[at] })),
  );
  await assertRefused(s3.headObject(target), 404);
  const first = await other.listParts({ ...target, UploadId, MaxParts: 2 });
  const rest = await s3.listParts({ ...target, UploadId, PartNumberMarker: first.NextPartNumberMarker });
  assert.deepEqual([first.IsTruncated, rest.IsTruncated], [true, false]);
  assert.deepEqual(
    [...first.Parts, ...rest.Parts].map(({ PartNumber, ETag }) => ({ PartNumber, ETag })),
    Parts,
  );
  const complete = { ...target, UploadId, MultipartUpload: { Parts }, IfNoneMatch: "*" };
  for (const client of [other, s3]) assert.equal((await client.completeMultipartUpload(complete)).ETag, multipartEtagOf(PARTS));
  const got = await s3.getObject(target);
  assert.deepEqual([got.ETag, got.ContentType, got.Metadata], [multipartEtagOf(PARTS), "a/b", { k: "v" }]);
  assertSameBytes(await bodyOf(got), WHOLE);
  assertSameBytes((await fixture.cluster.pool(Bucket).get("joined")).body, WHOLE);
  const across = s3.getObject({ ...target, Range: `bytes=${5 * MiB - 3}-${10 * MiB + 9}` });
  assertSameBytes(await bodyOf(across), WHOLE.subarray(5 * MiB - 3, 10 * MiB + 10));
  const second = await s3.getObject({ ...target, PartNumber: 2 });
  assert.equal(second.PartsCount, 3);
  assertSameBytes(await bodyOf(second), PARTS[1]);
  await assertRefused(s3.getObject({ ...target, PartNumber: 4 }), 416, "InvalidPartNumber");
  await assertRefused(s3.uploadPart({ ...target, UploadId, PartNumber: 1, Body: "late" }), 404, "NoSuchUpload");
  await assertRefused(s3.abortMultipartUpload({ ...target, UploadId }), 404, "NoSuchUpload");
});

test("an upload may be of one empty part", async () => {
  const upload = await uploadParts(s3, { Bucket, Key: "empty" }, [Buffer.alloc(0)]);
  assert.equal((await s3.completeMultipartUpload(upload)).ETag, multipartEtagOf([""]));
  assert.equal((await bodyOf(s3.getObject({ Bucket, Key: "empty" }))).length, 0);
});

test("a wrong list of parts is refused, and leaves the upload open", async () => {
  const upload = await uploadParts(s3, { Bucket, Key: "refused" }, [PARTS[0], PARTS[2], PARTS[2]]);
  const [one, two, three] = upload.MultipartUpload.Parts;
  const complete = (Parts, more) => s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, ...more });
  await assertRefused(complete([two, one]), 400, "InvalidPartOrder");
  await assertRefused(complete([one, one]), 400, "InvalidPartOrder");
  await assertRefused(complete([one, two, three]), 400, "EntityTooSmall");
  await assertRefused(complete([{ ...one, ETag: two.ETag }]), 400, "InvalidPart");
  await assertRefused(complete([{ ...one, ChecksumCRC32: two.ChecksumCRC32 }]), 400, "InvalidPart");
  await assertRefused(complete([{ ...one, PartNumber: 4 }]), 400, "InvalidPart");
  await assertRefused(complete([]), 400, "MalformedXML");
  await assertRefused(complete([one], { MpuObjectSize: 1 }), 400, "InvalidRequest");
  await assertRefused(complete([one], { ChecksumCRC32: two.ChecksumCRC32 }), 400, "BadDigest");
  await assertRefused(complete([one], { Key: "another" }), 404, "NoSuchUpload");
  for (const PartNumber of [0, 10_001])
    await assertRefused(s3.uploadPart({ ...upload, PartNumber, Body: "" }), 400, "InvalidArgument");
  const spoilt = { ...upload, PartNumber: 3, Body: "spoilt", ChecksumCRC32: three.ChecksumCRC32 };
  await assertRefused(s3.uploadPart(spoilt), 400, "BadDigest");
  await complete([one, three]);
  assertSameBytes(await bodyOf(s3.getObject({ Bucket, Key: "refused" })), Buffer.concat([PARTS[0], PARTS[2]]));
});

test("the checksum of the whole comes from those of the parts", async () => {
  const target = { Bucket, Key: "checksums" };
  const parts = PARTS.slice(1);
  const composite = await s3.completeMultipartUpload(await uploadParts(s3, target, parts, { ChecksumAlgorithm: "SHA256" }));
  const digests = Buffer.concat(parts.map((part) => hash("sha256", part, "buffer")));
  assert.deepEqual([composite.ChecksumSHA256, composite.ChecksumType], [`${hash("sha256", digests, "base64")}-2`, "COMPOSITE"]);
  for (const ChecksumAlgorithm of ["CRC32", "CRC64NVME"]) {
    await s3.completeMultipartUpload(await uploadParts(s3, target, parts, { ChecksumAlgorithm, ChecksumType: "FULL_OBJECT" }));
    const got = await s3.getObject(target);
    assert.ok(got[`Checksum${ChecksumAlgorithm}`]);
    // The SDK checks the checksum as it reads.
    assertSameBytes(await bodyOf(got), Buffer.concat(parts));
  }
  await assertRefused(
    s3.createMultipartUpload({ ...target, ChecksumAlgorithm: "SHA1", ChecksumType: "FULL_OBJECT" }),
    400,
    "InvalidRequest",
  );
});

test("parts can be copied from ranges of an object", async () => {
  await s3.putObject({ Bucket, Key: "source", Body: WHOLE });
  const upload = await uploadParts(s3, { Bucket, Key: "copied" }, []);
  const copy = (PartNumber, CopySourceRange) =>
    s3.uploadPartCopy({ ...upload, PartNumber, CopySource: `${Bucket}/source`, CopySourceRange });
  for (const range of [`bytes=0-${WHOLE.length}`, "bytes=5-", "bytes=2-1"])
    await assertRefused(copy(1, range), 400, "InvalidArgument", range);
  const results = [await copy(1), await copy(2, "bytes=7-106")];
  const Parts = results.map(({ CopyPartResult }, index) => ({ PartNumber: index + 1, ETag: CopyPartResult.ETag }));
  const parts = [WHOLE, WHOLE.subarray(7, 107)];
  assert.equal((await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } })).ETag, multipartEtagOf(parts));
  assertSameBytes(await bodyOf(s3.getObject({ Bucket, Key: "copied" })), Buffer.concat(parts));
});

test("open uploads are listed by key and age, in pages", async () => {
  const Bucket = await fixture.newBucket();
  const uploads = [];
  for (const Key of ["a", "a", "a", "a b", "dir/1", "dir/2", "z"]) {
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });
    uploads.push({ Key, UploadId });
  }
  await s3.abortMultipartUpload({ Bucket, ...uploads.splice(1, 1)[0] });
  const listAll = async (input) => {
    const all = [];
    for (let page; !page || page.IsTruncated;) {
      page = await other.listMultipartUploads({
        Bucket,
        ...input,
        KeyMarker: page?.NextKeyMarker,
        UploadIdMarker: page?.NextUploadIdMarker,
      });
      all.push(...(page.Uploads ?? []).map(({ Key, UploadId }) => ({ Key, UploadId })), ...(page.CommonPrefixes ?? []));
    }
    return all;
  };
  assert.deepEqual(await listAll({ MaxUploads: 1 }), uploads);
  assert.deepEqual(await listAll({ Prefix: "dir/" }), uploads.slice(3, 5));
  assert.deepEqual(await listAll({ MaxUploads: 1, Delimiter: "/" }), uploads.toSpliced(3, 2, { Prefix: "dir/" }));
  assert.deepEqual(await fixture.keysIn(Bucket), []);
});

/** Sixteen clients, half on each gateway, do something at once. Resolves to the number of the one that succeeded. */
async function race(attempt) {
  const outcomes = await Promise.allSettled(Array.from({ length: 16 }, (_, index) => attempt([s3, other][index % 2], index)));
  assert.deepEqual(
    outcomes.flatMap(({ reason }) => reason?.name ?? []),
    Array(15).fill("PreconditionFailed"),
  );
  return outcomes.findIndex(({ status }) => status === "fulfilled");
}

test("sixteen clients on two gateways race If-None-Match, then If-Match, and one wins each time", async () => {
  for (let round = 0; round < 5; round++) {
    const target = { Bucket, Key: `race${round}` };
    const first = await race((client, index) => client.putObject({ ...target, Body: `first ${index}`, IfNoneMatch: "*" }));
    const IfMatch = etagOf(`first ${first}`);
    const second = await race((client, index) => client.putObject({ ...target, Body: `second ${index}`, IfMatch }));
    assert.equal(String(await bodyOf(other.getObject(target))), `second ${second}`);
  }
});

test("of sixteen completions one wins", async () => {
  const target = { Bucket, Key: "completions" };
  const uploads = await Promise.all(Array.from({ length: 16 }, (_, index) => uploadParts(s3, target, [`upload ${index}`])));
  const winner = await race((client, index) => client.completeMultipartUpload({ ...uploads[index], IfNoneMatch: "*" }));
  assert.equal(String(await bodyOf(s3.getObject(target))), `upload ${winner}`);
});

test("the losers of a race of large puts give their space back", async () => {
  const target = { Bucket: await fixture.newBucket(), Key: "large" };
  const bodyFor = (index) => bytesFor(index, 5 * MiB);
  const winner = await race((client, index) => client.putObject({ ...target, Body: bodyFor(index), IfNoneMatch: "*" }));
  await untilHolds(target.Bucket, 5 * MiB);
  assertSameBytes(await bodyOf(s3.getObject(target)), bodyFor(winner));
});

test("aborted, replaced and unlisted parts give their space back", async () => {
  const Bucket = await fixture.newBucket();
  const aborted = await uploadParts(s3, { Bucket, Key: "aborted" }, PARTS);
  const kept = await uploadParts(s3, { Bucket, Key: "kept" }, PARTS);
  const { ETag } = await other.uploadPart({ ...kept, PartNumber: 1, Body: PARTS[1] });
  await untilHolds(Bucket, 2 * WHOLE.length + PARTS[1].length);
  await other.abortMultipartUpload(aborted);
  await assertRefused(s3.completeMultipartUpload(aborted), 404, "NoSuchUpload");
  await s3.completeMultipartUpload({
    ...kept,
    MultipartUpload: { Parts: [{ PartNumber: 1, ETag }, kept.MultipartUpload.Parts[2]] },
  });
  await untilHolds(Bucket, PARTS[1].length + PARTS[2].length);
  assertSameBytes(await bodyOf(s3.getObject({ Bucket, Key: "kept" })), Buffer.concat(PARTS.slice(1)));
  await s3.deleteObject({ Bucket, Key: "kept" });
  await untilHolds(Bucket, 0);
});

test("a part that is still coming when its upload is aborted is refused and swept", async () => {
  const Bucket = await fixture.newBucket();
  const upload = await uploadParts(s3, { Bucket, Key: "late" }, []);
  const target = `/${Bucket}/late?partNumber=1&uploadId=${upload.UploadId}`;
  const { outgoing } = fixture.open("PUT", target, { headers: { "content-length": 4 * MiB } });
  let status;
  outgoing.on("response", (incoming) => (status = incoming.resume().statusCode)).write(WHOLE.subarray(0, 2 * MiB));
  await untilHolds(Bucket, 2 * MiB);
  await other.abortMultipartUpload(upload);
  await untilHolds(Bucket, 0);
  outgoing.end(WHOLE.subarray(0, 2 * MiB));
  assert.equal(await until("the part is answered", () => status), 404);
  await untilHolds(Bucket, 0);
});

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { paginateListBuckets } from "@aws-sdk/client-s3";
import { inParallel } from "../../dist/base/concurrency.js";
import { assertRefused, bodyOf, etagOf, S3Fixture } from "./support.js";

const inByteOrder = (keys) => keys.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
const KEYS = inByteOrder([
  ...["a b", " edges ", "a+b", "100%", "%2F", "a&b=c", "<tag>", "&amp;", "\"'", "a?b#c", "back\\slash", "~!*()", "007", "true"],
  ...["a//b", "//", "/leading", "..", "../up", "a/../b", "a/./b", "dir/", "dir/file", "dir/sub/", "dir/sub/file", "dir0"],
  ...[
    "é",
    "e\u0301",
    "日本語/ファイル",
    "\ufffd",
    "\ufeffbom",
    "😀",
    "dir/\u{10ffff}\u{10ffff}z",
    "tab\tline\nreturn\r",
    "é".repeat(512),
  ],
]);

const fixture = new S3Fixture();
let s3, Bucket;
before(async () => {
  await fixture.start();
  [s3, Bucket] = [fixture.s3, await fixture.newBucket()];
  await inParallel(KEYS, 8, (Key) => s3.putObject({ Bucket, Key, Body: Key }));
});
after(() => fixture.stop());

const LISTINGS = {
  v1: (input, page) => s3.listObjects({ ...input, Marker: page && (page.NextMarker ?? page.Contents.at(-1).Key) }),
  v2: (input, page) => s3.listObjectsV2({ ...input, ContinuationToken: page?.NextContinuationToken }),
  versions: (input, page) =>
    s3.listObjectVersions({ ...input, KeyMarker: page?.NextKeyMarker, VersionIdMarker: page?.NextVersionIdMarker }),
};

/** Keys and common prefixes, over all pages. */
async function listAll(listing, input) {
  const names = [];
  for (let page; !page || page.IsTruncated;) {
    page = await listing(input, page);
    const keys = (page.Contents ?? page.Versions ?? []).map(({ Key }) => Key);
    assert.deepEqual(keys, inByteOrder(keys));
    const own = [...keys, ...(page.CommonPrefixes ?? []).map(({ Prefix }) => Prefix)];
    if (page.IsTruncated) assert.equal(own.length, page.MaxKeys);
    names.push(...inByteOrder(own));
  }
  return names;
}

function expected(keys, prefix, delimiter) {
  const rollUp = (rest) => (delimiter && rest.includes(delimiter) ? rest.split(delimiter)[0] + delimiter : rest);
  return [...new Set(keys.filter((key) => key.startsWith(prefix)).map((key) => prefix + rollUp(key.slice(prefix.length))))];
}

test("awkward keys round-trip, and are the same keys to the SDK", async () => {
  for (const Key of KEYS) assert.equal(String(await bodyOf(s3.getObject({ Bucket, Key }))), Key);
  assert.deepEqual(await fixture.keysIn(Bucket), KEYS);
  await assertRefused(s3.putObject({ Bucket, Key: "k".repeat(1025), Body: "" }), 400, "KeyTooLongError");
  await assertRefused(fixture.raw("GET", `/${Bucket}/%FF`), 400, "InvalidURI");
});

for (const [name, listing] of Object.entries(LISTINGS)) {
  test(`${name} lists in byte order, with any prefix, delimiter and page size`, async () => {
    for (const [Prefix, Delimiter] of [
      ["", ""],
      ["", "/"],
      ["dir/", "/"],
      ["dir", "/"],
      ["a", "//"],
      ["", "é"],
      ["none", "/"],
    ]) {
      for (const MaxKeys of [1, 4, undefined]) {
        assert.deepEqual(await listAll(listing, { Bucket, Prefix, Delimiter, MaxKeys }), expected(KEYS, Prefix, Delimiter));
      }
    }
  });

  test(`${name} encodes keys as URLs when asked`, async () => {
    const page = await listing({ Bucket, EncodingType: "url" });
    const keys = (page.Contents ?? page.Versions).map(({ Key }) => Key);
    assert.match(keys.join(""), /^[\w%/.~-]+$/);
    assert.deepEqual([page.EncodingType, keys.map(decodeURIComponent)], ["url", KEYS]);
  });
}

test("a listing describes its objects and checks its parameters", async () => {
  const { Versions } = await s3.listObjectVersions({ Bucket, Prefix: "007" });
  assert.deepEqual(
    Versions.map((v) => [v.VersionId, v.IsLatest, v.Size, v.ETag]),
    [["null", true, 3, etagOf("007")]],
  );
  const inFolder = await s3.listObjectsV2({ Bucket, Prefix: "d", Delimiter: "/", StartAfter: "dir/file" });
  assert.deepEqual([inFolder.KeyCount, inFolder.Contents[0].Key], [1, "dir0"]);
  const none = await s3.listObjectsV2({ Bucket, MaxKeys: 0 });
  assert.deepEqual([none.KeyCount, none.IsTruncated], [0, false]);
  for (const bad of [{ MaxKeys: -1 }, { ContinuationToken: "made up" }, { EncodingType: "rot13" }])
    await assertRefused(s3.listObjectsV2({ Bucket, ...bad }), 400, "InvalidArgument", bad);
});

test("pages hold 1,000 keys at most, and folders of any size roll up", async () => {
  const Bucket = await fixture.newBucket();
  const folders = { "big/": 700, "flat-": 300, "medium/": 70, "small/": 2 };
  const keys = inByteOrder(
    Object.entries(folders).flatMap(([name, length]) => Array.from({ length }, (_, index) => name + index)),
  );
  await inParallel(keys, 64, (key) => fixture.cluster.pool(Bucket).put(key, ""));
  assert.equal((await s3.listObjectsV2({ Bucket, MaxKeys: 5000 })).KeyCount, 1000);
  for (const Delimiter of ["", "/", "1"])
    assert.deepEqual(await listAll(LISTINGS.v2, { Bucket, Delimiter }), expected(keys, "", Delimiter));
});

test("a batch delete takes awkward keys", async () => {
  const { Deleted } = await s3.deleteObjects({ Bucket, Delete: { Objects: KEYS.map((Key) => ({ Key })) } });
  assert.deepEqual(
    Deleted.map(({ Key }) => Key),
    KEYS,
  );
  assert.deepEqual(await fixture.keysIn(Bucket), []);
});

test("a hundred buckets take objects, and are listed in pages", async () => {
  const names = Array.from({ length: 100 }, (_, index) => `many-${100 + index}`);
  await inParallel(names, 10, async (Bucket) => {
    await s3.createBucket({ Bucket });
    await s3.putObject({ Bucket, Key: "name", Body: Bucket });
  });
  const listed = [];
  for await (const { Buckets } of paginateListBuckets({ client: s3, pageSize: 30 }, { Prefix: "many-" })) listed.push(Buckets);
  assert.deepEqual([listed.length, listed.flat().map(({ Name }) => Name)], [4, names]);
  assert.equal(String(await bodyOf(s3.getObject({ Bucket: "many-150", Key: "name" }))), "many-150");
});

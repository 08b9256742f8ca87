// A request that names no key exactly is not taken to name another.

import assert from "node:assert/strict";
import { after, afterEach, before, test } from "node:test";
import { assertRefused, S3Fixture } from "./support.js";

const KEYS = ["café", "caf\ufffd", "report"];
const fixture = new S3Fixture();
let Bucket;

before(async () => {
  await fixture.start();
  Bucket = await fixture.newBucket();
  for (const Key of KEYS) await fixture.s3.putObject({ Bucket, Key, Body: "kept" });
});
afterEach(async () => assert.deepEqual(await fixture.keysIn(Bucket), KEYS));
after(() => fixture.stop());

test("a key, copy source or parameter that is cut off or not UTF-8", async () => {
  for (const name of ["caf%E9", "caf%C3", "caf%ED%A0%80", "caf%C0%AF", "report%2", "report%", "caf\xe9"]) {
    const requests = [
      ["PUT", `/${Bucket}/${name}`],
      ["DELETE", `/${Bucket}/${name}`],
      ["PUT", `/${Bucket}/copy`, { headers: { "x-amz-copy-source": `${Bucket}/${name}` } }],
      ["GET", `/${Bucket}?prefix=${name}`],
    ];
    for (const request of requests) await assertRefused(fixture.raw(...request), 400, undefined, JSON.stringify(request));
  }
});

test("a batch delete that is cut off, not UTF-8 or unclear", async () => {
  const batch = (object) => `<Delete><Object>${object}</Object></Delete>`;
  const whole = batch("<Key>report</Key></Object><Object><Key>report-old</Key>");
  const bodies = [
    ...Array.from(whole, (_, length) => whole.slice(0, length)),
    Buffer.from(batch("<Key>caf\xe9</Key>"), "latin1"),
    batch("<Key>caf&#xd800;</Key>"),
    batch("<Key>report&#x2</Key>"),
    batch("<Key>report<b>-old</b></Key>"),
    batch("<Key>report</Key><Key>other</Key>"),
    batch("<Key>report</Key><ETag>one</ETag><ETag>two</ETag>"),
    `<?xml version="1.0" encoding="ISO-8859-1"?>${batch("<Key>café</Key>")}`,
  ];
  const post = (body) => fixture.raw("POST", `/${Bucket}?delete`, { body });
  for (const body of bodies) await assertRefused(post(body), 400, "MalformedXML", String(body));
  assert.equal((await post(`<?xml version="1.0" encoding="ISO-8859-1"?>${batch("<Key>absent</Key>")}`)).status, 200);
});

test("a list that is too long is refused whole", async () => {
  const objects = `<Delete>${"<Object><Key>report</Key></Object>".repeat(1001)}</Delete>`;
  await assertRefused(fixture.raw("POST", `/${Bucket}?delete`, { body: objects }), 400, "MalformedXML");
  const parts = Array.from({ length: 10_001 }, (_, at) => `<Part><PartNumber>${at + 1}</PartNumber><ETag>0</ETag></Part>`);
  const complete = (listed) =>
    fixture.raw("POST", `/${Bucket}/report?uploadId=none`, {
      body: `<CompleteMultipartUpload>${listed.join("")}</CompleteMultipartUpload>`,
    });
  await assertRefused(complete(parts), 400, "MalformedXML");
  await assertRefused(complete(parts.slice(0, -1)), 404, "NoSuchUpload");
});

test("no answer repeats a long input", async () => {
  const long = "x".repeat(12_000);
  const remove = (object) => ["POST", `/${Bucket}?delete`, { body: `<Delete><Object>${object}</Object></Delete>` }];
  const listings = ["prefix", "delimiter", "marker", "list-type=2&start-after", "uploads&key-marker", "uploads&upload-id-marker"];
  const requests = [
    ["GET", `/${long}`],
    ["GET", `/${Bucket}/${long}`],
    ["GET", `/?prefix=${long}`],
    ...listings.map((name) => ["GET", `/${Bucket}?${name}=${long}`]),
    ["GET", `/${Bucket}?list-type=2&continuation-token=1${Buffer.from(long).toString("base64url")}`],
    ["GET", `/${Bucket}?${long}=1`],
    ["GET", `/${Bucket}/report`, { unsigned: { [`x-amz-${long}`]: "1" } }],
    ["PUT", `/${Bucket}/copy`, { headers: { "x-amz-copy-source": `${long}/report` } }],
    ["PUT", "/other", { body: `<CreateBucketConfiguration><${long}/></CreateBucketConfiguration>` }],
    remove(`<Key>${long}</Key>`),
    remove(`<Key>report</Key><VersionId>${long}</VersionId>`),
  ];
  for (const request of requests) {
    const { status, body } = await fixture.raw(...request);
    assert.ok(status < 500 || status === 501, String(body));
    assert.ok(body.length < 4096, `${body.length} bytes answer ${JSON.stringify(request).replaceAll(long, "LONG").slice(0, 99)}`);
  }
});

test("a header may be signed only once", async () => {
  const date = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  const credential = `Credential=root/${date.slice(0, 8)}/us-east-1/s3/aws4_request`;
  const unsigned = { authorization: `AWS4-HMAC-SHA256 ${credential}, SignedHeaders=host;host;x-amz-date, Signature=0` };
  await assertRefused(fixture.raw("GET", `/${Bucket}`, { unsigned }), 400, "AuthorizationHeaderMalformed");
});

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

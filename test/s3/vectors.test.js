// The worked examples of the Amazon S3 API Reference, and the check values of the CRCs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ChunkDecoder } from "../../dist/gateway/s3/aws-chunked.js";
import { algorithmNamed } from "../../dist/gateway/s3/checksums.js";
import { listPage } from "../../dist/gateway/s3/pages.js";
import { parseRequest } from "../../dist/gateway/s3/request.js";
import { authenticate } from "../../dist/gateway/s3/signature.js";
import { bytesFor } from "../support/data.js";
import { cut } from "./support.js";

const EXAMPLE_KEY = { accessKey: "AKIAIOSFODNN7EXAMPLE", secretKey: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY" };
const EXAMPLE_BODY = [
  "10000;chunk-signature=b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
  "a".repeat(65536),
  "400;chunk-signature=1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
  "a".repeat(1024),
  "0;chunk-signature=2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
  "x-amz-checksum-crc32c:sOO8/Q==",
  "x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435",
  "\r\n",
].join("\r\n");

async function exampleDecoder() {
  const headers = {
    "content-encoding": "aws-chunked",
    host: "s3.amazonaws.com",
    "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
    "x-amz-date": "20130524T000000Z",
    "x-amz-decoded-content-length": "66560",
    "x-amz-storage-class": "REDUCED_REDUNDANCY",
    "x-amz-trailer": "x-amz-checksum-crc32c",
  };
  const authorization = [
    `AWS4-HMAC-SHA256 Credential=${EXAMPLE_KEY.accessKey}/20130524/us-east-1/s3/aws4_request`,
    `SignedHeaders=${Object.keys(headers).join(";")}`,
    "Signature=106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
  ].join();
  const rawHeaders = Object.entries({ ...headers, authorization }).flat();
  const request = parseRequest({ method: "PUT", url: "/examplebucket/chunkObject.txt", rawHeaders });
  return new ChunkDecoder((await authenticate(request, async () => EXAMPLE_KEY, Date.UTC(2013, 4, 24))).chain);
}

function digestOf(name, pieces) {
  const digest = algorithmNamed(name).start();
  for (const piece of pieces) digest.update(piece);
  return digest.digest();
}

test("the reference's signed chunks and trailer decode, however the network cuts them", async () => {
  for (const size of [1, 7, 88, 4096, Infinity]) {
    const decoder = await exampleDecoder();
    const data = cut(Buffer.from(EXAMPLE_BODY), Math.min(size, EXAMPLE_BODY.length)).flatMap((piece) => [
      ...decoder.decode(piece),
    ]);
    assert.equal(Buffer.concat(data).toString(), "a".repeat(66560));
    assert.deepEqual([...decoder.end()], [["x-amz-checksum-crc32c", digestOf("CRC32C", data).toString("base64")]]);
  }
});

test("a change to a chunk, a signature or the trailer is noticed", async () => {
  for (const [from, to] of [
    ["aaaa", "aaab"],
    ["=1c13", "=1c14"],
    ["=2ca2", "=2ca3"],
    ["sOO8", "sOO9"],
    [/x-amz-trailer-sig.*/, ""],
  ]) {
    const decoder = await exampleDecoder();
    const body = Buffer.from(EXAMPLE_BODY.replace(from, to));
    assert.throws(() => [...decoder.decode(body), decoder.end()], { code: "SignatureDoesNotMatch" });
  }
});

test("each CRC has its check value, and those of parts join into that of the whole", async () => {
  for (const [name, check] of Object.entries({ CRC32: "cbf43926", CRC32C: "e3069283", CRC64NVME: "ae8b14860a799888" })) {
    assert.equal(digestOf(name, [Buffer.from("123456789")]).toString("hex"), check);
    const parts = [1000, 1, 0, 70_001, 1000].map((size, index) => bytesFor(index, size));
    const joined = await algorithmNamed(name).crc.join(
      parts.map((part) => ({ digest: digestOf(name, [part]), size: part.length })),
    );
    assert.deepEqual(joined, digestOf(name, [Buffer.concat(parts)]));
    assert.deepEqual(joined, digestOf(name, parts));
  }
});

test("a delimiter skips past each common prefix instead of reading it", async () => {
  const keys = ["a", "b", "c"].flatMap((folder) => Array.from({ length: 10_000 }, (_, index) => `${folder}/${10_000 + index}`));
  let read = 0;
  async function* scan(after) {
    for (const key of keys.filter((key) => key > after.key)) yield (read++, { key });
  }
  const page = await listPage({ prefix: "", delimiter: "/", after: { key: "" }, size: 1000, scan });
  assert.deepEqual(page, { items: ["a/", "b/", "c/"], isTruncated: false });
  assert.ok(read < 200, `${read} keys were read`);
});

test("CRCs that are taken side by side, or abandoned, do not disturb each other", () => {
  for (const [name, check] of Object.entries({ CRC32C: "e3069283", CRC64NVME: "ae8b14860a799888" })) {
    const { start, bytes } = algorithmNamed(name);
    const [first, second, empty] = [start(), start(), start()];
    for (const digit of "123456789") {
      first.update(Buffer.from(digit));
      start().update(Buffer.alloc(40_000, digit));
      second.update(Buffer.from(digit));
      second.update(Buffer.alloc(0));
    }
    assert.deepEqual(
      [first, empty, second].map((running) => running.digest().toString("hex")),
      [check, "00".repeat(bytes), check],
    );
  }
});

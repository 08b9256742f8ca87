// The costliest refused requests that are known, by server. Each is a function of `fill`, which repeats a piece up to a
// number of bytes, so that a short one of the same kind can go first and load the code that it needs.
import { gzipSync } from "node:zlib";
import { field, framed } from "../../support/wire.js";
import { KIB, MIB } from "../measure.js";

const BATCH = 16 * MIB - 64;
const DATA = 4 * MIB - 64;
const XML = 4 * MIB - 128;
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const call = (path, message) => ({ path, body: framed(message) });
const batch = (...parts) => call("/strewn.internal.v1.Blocks/Exchange", join(...parts));
const put = (...parts) => call("/strewn.v1.Objects/Put", join(...parts));
const start = (...parts) => field(1, field(1, "default"), field(2, "key"), ...parts);
const CUT_OFF = Buffer.of(10, 9);
const SLOT_REF = field(4, field(1, 1), field(2, 1), field(3, 1), field(4, 1));
/** 4,096 requests, each of which is answered with "invalid". */
const EMPTIES = (fill) => fill(field(1, ""), 8 * KIB);
const gzipped = (path, bytes) => ({
  path,
  body: framed(gzipSync(bytes), { isCompressed: true }),
  headers: { "grpc-encoding": "gzip" },
});

const s3 = (method, target, body, headers = {}) => ({ method, target, body, headers });
const remove = (...parts) => s3("POST", "/default?delete", join("<Delete>", ...parts, "</Delete>"));
const complete = (body) =>
  s3("POST", "/default/key?uploadId=none", join("<CompleteMultipartUpload>", body, "</CompleteMultipartUpload>"));
const CHUNKED = { "x-amz-content-sha256": "STREAMING-UNSIGNED-PAYLOAD-TRAILER", "x-amz-decoded-content-length": 4 * MIB };
const BAD_DIGEST = { "content-md5": Buffer.alloc(16).toString("base64"), "transfer-encoding": "chunked" };
const inHttpChunks = (fill, head) =>
  join(`${head} HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n`, fill("1\r\nx\r\n", 2 * MIB), "0\r\n\r\n");

export const REQUESTS = {
  node: {
    "a batch of empty requests": (fill) => batch(fill(field(1, ""), BATCH), CUT_OFF),
    "a batch of empty slot references": (fill) => batch(field(1, field(15, fill(field(4, ""), BATCH))), CUT_OFF),
    "a batch of packed numbers": (fill) => batch(field(1, field(9, field(3, field(4, fill("\x01", BATCH))))), CUT_OFF),
    "a batch of unknown fields": (fill) => batch(fill(field(15, 0), BATCH), CUT_OFF),
    "a batch with a group of fields": (fill) => batch([0x7b], fill(field(1, 0), BATCH)),
    "a batch with one long name": (fill) => batch(field(1, field(7, fill("é", BATCH))), CUT_OFF),
    "a batch just within every limit": (fill) =>
      batch(
        field(1, field(3, 2 ** 24), field(7, fill("é", 2 * MIB - 64)), field(15, fill(SLOT_REF, 99_000 * SLOT_REF.length))),
        fill(field(1, field(9, field(2, field(3, "x"), field(99, 0)))), 4000 * 12),
        field(99, fill("x", 2 * MIB - 8 * KIB)),
      ),
    "a batch of 100,000 empty slot references": (fill) =>
      batch(field(1, field(3, 2 ** 24), field(15, fill(field(4, ""), 200_000)))),
    "a batch of 4,096 invalid requests": (fill) => batch(EMPTIES(fill)),
    "a stream of such batches": (fill) => ({ ...batch(), body: fill(framed(EMPTIES(fill)), 256 * KIB) }),
    "HTTP: a body in chunks of one byte": (fill) => ({ port: "http", bytes: inHttpChunks(fill, "POST /metrics") }),
  },
  coordinator: {
    "a long pool name": (fill) => call("/strewn.v1.Admin/CreatePool", field(1, fill("é", BATCH))),
    "a heartbeat of repeated fields": (fill) => call("/strewn.internal.v1.Membership/Heartbeat", fill(field(11, ""), 255 * KIB)),
    "a health check that inflates": (fill) => gzipped("/grpc.health.v1.Health/Check", field(1, fill("x", BATCH))),
    "a call of many messages": (fill) => ({ path: "/strewn.v1.Admin/DeletePool", body: fill(framed(field(1, "x")), 4 * MIB) }),
  },
  gateway: {
    "a put with much metadata": (fill) => put(start(fill(field(3, field(1, "a")), DATA))),
    "a put with one long key": (fill) => put(field(1, field(2, fill("é", DATA)))),
    "a put that inflates": (fill) => gzipped("/strewn.v1.Objects/Put", field(2, fill("x", 4 * BATCH))),
    "a put of empty messages, without an end": (fill) => ({
      ...put(),
      body: join(framed(start()), fill(framed(join()), 256 * KIB)),
    }),
    "S3: XML of empty elements": (fill) => remove(fill("<a/>", XML)),
    "S3: XML of nested elements": (fill) => remove(fill("<a>", XML)),
    "S3: XML of full entries": (fill) => remove(fill(`<a>${"<b/>".repeat(64)}</a>`, XML)),
    "S3: XML of entities": (fill) => remove(fill(`<a>${"&#1;".repeat(16_000)}</a>`, XML)),
    "S3: XML of line ends": (fill) => remove(fill(`<a>${"\r".repeat(64_000)}</a>`, XML)),
    "S3: XML with a tag of spaces": (fill) => remove("<a", fill(" ", XML)),
    "S3: a delete of 1,000 keys, each refused": (fill) =>
      remove(fill(`<Object><Key>${'"'.repeat(1024)}</Key><VersionId>${"\x01".repeat(200)}</VersionId></Object>`, 1275_000)),
    "S3: a list of too many parts": (fill) => complete(fill("<Part><PartNumber>1</PartNumber><ETag/></Part>", XML)),
    "S3: aws-chunked in chunks of one byte": (fill) => s3("PUT", "/default/key", fill("1\r\nx\r\n", 4 * MIB), CHUNKED),
    "S3: a wrong digest, in HTTP chunks of one byte": (fill) =>
      s3("PUT", "/default/key", join(fill("1\r\nx\r\n", 2 * MIB), "0\r\n\r\n"), BAD_DIGEST),
    "S3: thousands of parameters": (fill) => s3("GET", `/default?${fill("a=&", 30 * KIB)}a=`),
    "S3: unsigned, in HTTP chunks of one byte": (fill) => ({ port: "s3", bytes: inHttpChunks(fill, "PUT /default/key") }),
  },
};

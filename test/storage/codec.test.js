// Our codecs against those of protobufjs, on every message that they serve.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import protobuf from "protobufjs";
import { codec, PLAIN_OBJECTS, schema } from "../../dist/base/schema.js";

const SEEDED = { seed: 1994, numRuns: 30 };
const uint32 = fc.oneof(fc.nat(300), fc.nat(2 ** 32 - 1));
const SCALARS = {
  uint32,
  fixed32: uint32,
  uint64: fc.oneof(uint32, fc.maxSafeNat()),
  bool: fc.boolean(),
  string: fc.oneof(fc.string(), fc.string({ unit: "binary" }), fc.string({ minLength: 60, maxLength: 200 })),
  bytes: fc.tuple(fc.constantFrom(0, 1, 200, 16_383, 16_384, 70_000), fc.nat(255)).map((args) => Buffer.alloc(...args)),
};

function messagesOf(type) {
  const valuesOf = (field) => {
    const one = field.resolve().resolvedType ? messagesOf(field.resolvedType) : SCALARS[field.type];
    return field.repeated ? fc.array(one, { maxLength: 3 }) : one;
  };
  const fields = Object.fromEntries(type.fieldsArray.map((field) => [field.name, valuesOf(field)]));
  return fc.record(fields, { requiredKeys: [], noNullPrototype: true });
}

const withoutUndefined = (value) =>
  value?.constructor === Object
    ? Object.fromEntries(
        Object.entries(value).flatMap(([key, field]) => (field === undefined ? [] : [[key, withoutUndefined(field)]])),
      )
    : Array.isArray(value)
      ? value.map(withoutUndefined)
      : value;

const internal = schema()
  .lookup("strewn.internal.v1")
  .nestedArray.filter((object) => object instanceof protobuf.Type);

test("each side decodes what the other encodes", () => {
  assert.ok(internal.length > 40);
  for (const type of [...internal, schema().lookupType("strewn.v1.ClusterMap")]) {
    const ours = codec(type.fullName);
    const theirs = (bytes) => type.toObject(type.decode(bytes), PLAIN_OBJECTS);
    const property = fc.property(messagesOf(type), (message) => {
      const bytes = type.encode(message).finish();
      assert.deepEqual(theirs(ours.encode(message)), theirs(bytes), type.name);
      assert.deepEqual(withoutUndefined(ours.decode(bytes)), theirs(bytes), type.name);
    });
    fc.assert(property, SEEDED);
  }
});

test("fields of a later version are skipped, and numbers that are not packed are read", () => {
  const later = protobuf.Writer.create();
  later
    .uint32(99 * 8)
    .uint64(2 ** 50)
    .uint32(99 * 8 + 1)
    .double(1.5)
    .uint32(99 * 8 + 2)
    .string("new")
    .uint32(99 * 8 + 5)
    .fixed32(7);
  later
    .uint32(4 * 8 + 5)
    .fixed32(11)
    .uint32(4 * 8 + 5)
    .fixed32(12)
    .uint32(3 * 8)
    .uint32(300);
  assert.deepEqual(codec("strewn.internal.v1.PageLocation").decode(later.finish()), {
    segment: 0,
    offset: 0,
    length: 300,
    sectors: [11, 12],
  });
});

test("a message that is cut inside a field is refused", () => {
  const { encode, decode } = codec("strewn.internal.v1.RequestBatch");
  const header = { checksums: [1, 2], meta: Buffer.from("meta"), length: 70_000 };
  const bytes = encode({ requests: [{ name: "é", accept: { header, page: { checksum: 5 } } }] });
  for (let length = 1; length < bytes.length; length++)
    assert.throws(() => decode(bytes.subarray(0, length)), /not valid protobuf/);
  // The inner length reaches past the end of its request, but not past that of the batch.
  assert.throws(() => decode(Buffer.of(0x0a, 2, 0x3a, 2, 0x10, 1)), /not valid protobuf/);
});

test("what no encoder writes is refused with its cause, and only a request is blamed on the caller", () => {
  const place = codec("strewn.internal.v1.PageLocation");
  const records = [
    [[3 * 8 + 2, 0], /in length, it has the wrong wire type, 2/],
    [[3 * 8, 0x81, 0x80, 0x80, 0x80, 0x10], /in length, it has a varint of more than 32 bits/],
    [[9 * 8, ...Array(9).fill(0xff), 2], /in field 9, it has a varint of more than 64 bits/],
    [[4 * 8 + 2, 2, 1, 1, 3 * 8, 1], /in sectors, it runs past the end/],
  ];
  for (const [bytes, message] of records) assert.throws(() => place.decode(Buffer.from(bytes)), { name: "Error", message });
  const batch = codec("strewn.internal.v1.RequestBatch");
  for (const name of [[0xe9], [0xc0, 0xaf], [0xed, 0xa0, 0x80], [0xef, 0xbf, 0xbd, 0xf0, 0x9f]]) {
    const bytes = Buffer.of(1 * 8 + 2, name.length + 2, 7 * 8 + 2, name.length, ...name);
    assert.throws(() => batch.decode(bytes), { code: "INVALID_ARGUMENT", message: /in requests, in name, it is not UTF-8/ });
  }
});

test("any string that can be stored can be read", () => {
  const { encode, decode } = codec("strewn.internal.v1.Request");
  for (const name of ["\ufffd", "\ufeffmark", "\0", "\uffff\u{10ffff}", "a\ud800", `${"x".repeat(70)}\udc00`])
    assert.equal(decode(encode({ name })).name, name.toWellFormed());
});

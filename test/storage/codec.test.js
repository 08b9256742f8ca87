// Our codecs against those of protobufjs, on every message that they serve.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import protobuf from "protobufjs";
import { codec, PLAIN_OBJECTS, schema } from "../../dist/base/schema.js";
import { compile } from "../../dist/base/wire/compile.js";
import { WireReader } from "../../dist/base/wire/reader.js";
import { WireWriter } from "../../dist/base/wire/writer.js";
import { laterField, unknownOf, withLater } from "../support/unknown-fields.js";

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
  return fc.tuple(fc.record(fields, { requiredKeys: [], noNullPrototype: true }), fc.nat()).map(([message, choice]) => {
    for (const { oneof } of type.oneofsArray) {
      const given = oneof.filter((name) => name in message);
      for (const name of given.toSpliced(choice % given.length, 1)) delete message[name];
    }
    return message;
  });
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

/** The definition as it might once have been: at every depth, it lacks each field whose number `isLacking`. */
function earlierDefinition(type, isLacking) {
  const root = protobuf.Root.fromJSON(schema().toJSON());
  for (const { fullName } of [...internal, ...schema().lookup("strewn.v1").nestedArray]) {
    const message = root.lookup(fullName);
    for (const field of message.fieldsArray ?? []) if (isLacking(field.id) && !field.partOf) message.remove(field);
  }
  return root.lookupType(type.fullName);
}

test("an earlier definition loses nothing at any depth, although its input is overwritten", () => {
  const names = ["internal.v1.BlockRecord", "internal.v1.Head", "internal.v1.RequestBatch", "v1.ClusterMap"];
  for (const type of names.map((name) => schema().lookupType(`strewn.${name}`))) {
    for (const lacking of [0, 1, 2]) {
      const earlier = compile(earlierDefinition(type, (id) => id % 3 === lacking));
      const { encode, decode } = codec(type.fullName);
      const property = fc.property(messagesOf(type), (message) => {
        const [input, writer] = [encode(message), new WireWriter()];
        const read = copyingBytes(earlier.decode(new WireReader(input), input.length));
        input.fill(0);
        earlier.encode(read, writer);
        assert.deepEqual(decode(Buffer.concat(writer.parts(0))), decode(encode(message)));
      });
      fc.assert(property, { ...SEEDED, numRuns: 10 });
    }
  }
});

/** Known fields of bytes are views. */
function copyingBytes(value) {
  if (value instanceof Buffer) return Buffer.from(value);
  if (value && typeof value === "object") for (const key of Object.keys(value)) value[key] = copyingBytes(value[key]);
  return value;
}

test("two messages end to end decode as one, merged", () => {
  const { encode, decode } = codec("strewn.internal.v1.Request");
  const merged = (...messages) => decode(Buffer.concat(messages.map(encode)));
  const accept = (header, text) => ({ accept: { header: withLater("Header", header, laterField(text)) } });
  const [first, second] = [accept({ length: 1, log: "a", checksums: [1] }, "a"), accept({ length: 2, checksums: [2] }, "b")];
  const both = withLater("Header", { length: 2, log: "a", checksums: [1, 2] }, laterField("a") + laterField("b"));
  assert.deepEqual(merged(first, second), merged({ accept: { header: both } }));
  assert.deepEqual(merged(first, { read: {} }), merged({ read: {} }), "the last member of a oneof wins");
  assert.deepEqual(merged(first, { read: {} }, second), merged(second), "a member that has lost is not merged");
});

test("the corners of the encoding: long numbers, groups, and many unknown fields", () => {
  const place = codec("strewn.internal.v1.PageLocation");
  const decode = (hex) => place.decode(Buffer.from(hex.replaceAll(" ", ""), "hex"));
  assert.equal(decode("18 8180808010").length, 1);
  assert.equal(decode("18 feffffffffffffffff01").length, 2 ** 32 - 2);
  assert.equal(codec("strewn.internal.v1.Header").decode(Buffer.from("108080808010", "hex")).tombstone, true);
  assert.throws(() => decode("9880808010 01"), /more than 32 bits/);
  assert.throws(() => decode("18 8180808010 22 8080808010"), /in sectors, it has a varint of more than 32 bits/);
  assert.deepEqual(decode("4b 1801 53 54 4c 0805"), decode("0805"));
  assert.throws(() => decode("4b 54"), /wrong wire type, 4/);
  assert.throws(() => decode("4b 1801"), /cut off/);
  assert.throws(() => decode("4b".repeat(100_000)), /nested more than 64 deep/);
  assert.equal(unknownOf("PageLocation", decode("4801 0805".repeat(100_000))), "\x48\x01".repeat(100_000));
  const { header } = codec("strewn.internal.v1.BlockRecord").decode(Buffer.from("3203980601".repeat(100_000), "hex"));
  assert.equal(unknownOf("Header", header).length, 300_000);
});

test("unknown fields follow a spread, but not into another type or into JSON", () => {
  const [span, tree] = ["Span", "Tree"].map((name) => codec(`strewn.internal.v1.${name}`));
  const read = span.decode(Buffer.of(0x48, 1));
  assert.deepEqual([...span.encode({ ...read, offset: 2 })], [0x08, 2, 0x48, 1]);
  assert.equal(tree.encode({ ...read }).length, 0);
  assert.equal(JSON.stringify(read), '{"offset":0,"length":0}');
  assert.deepEqual(Reflect.ownKeys(span.decode(Buffer.of())), ["offset", "length"]);
});

test("fields of a later version are kept, and numbers that are not packed are read", () => {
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
  const unknown = Buffer.from(later.finish());
  const known = protobuf.Writer.create();
  known
    .uint32(4 * 8 + 5)
    .fixed32(11)
    .uint32(4 * 8 + 5)
    .fixed32(12)
    .uint32(3 * 8)
    .uint32(300);
  assert.deepEqual(
    codec("strewn.internal.v1.PageLocation").decode(Buffer.concat([unknown, known.finish()])),
    withLater("PageLocation", { segment: 0, offset: 0, length: 300, sectors: [11, 12] }, unknown.toString("latin1")),
  );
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
    [[3 * 8, ...Array(9).fill(0xff), 2], /in length, it has a varint of more than 64 bits/],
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

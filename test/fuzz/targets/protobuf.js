// The compiled decoders, the checker and protobufjs must agree, and whatever is decoded can be encoded again.
import assert from "node:assert/strict";
import protobuf from "protobufjs";
import { PLAIN_OBJECTS, schema, untypedCodec } from "../../../dist/base/schema.js";
import { MessageChecker } from "../../../dist/base/wire/check.js";
import { MalformedMessage, WireReader } from "../../../dist/base/wire/reader.js";
import { REQUEST_LIMITS } from "../../../dist/rpc/request-limits.js";
import { field, varint } from "../../support/wire.js";

const NUMBERS = [0n, 1n, 127n, 128n, 2n ** 31n, 2n ** 32n - 1n, 2n ** 32n, 2n ** 53n - 1n, 2n ** 53n, 2n ** 64n - 1n];
const TEXTS = ["", "a", "key", "é", "\ufffd", "\u{10ffff}", "__proto__", "x".repeat(130)];
const WORDS = [...NUMBERS.map(varint), [0x80, 0], [0x7b], [0x7c], [0x7b, 0x7c]];

const typesIn = (space) =>
  space.nestedArray.flatMap((one) => (one instanceof protobuf.Type ? one : one.nested ? typesIn(one) : []));
const TYPES = typesIn(schema());
const CHECKERS = new Map(TYPES.map((type) => [type, new MessageChecker(type)]));
const inner = (type) => type.fieldsArray.map((one) => one.resolve());
const isCompiled = (type) =>
  inner(type).every(
    ({ map, resolvedType }) => !map && (!resolvedType || (resolvedType instanceof protobuf.Type && isCompiled(resolvedType))),
  );
const COMPILED = new Set(TYPES.filter(isCompiled));

/** Fields in any order, some twice, some unknown. */
function messageOf(dice, type) {
  const fields = inner(type);
  const unknown = () => field(100 + dice.below(3), dice.oneIn(2) ? dice.pick(NUMBERS) : dice.bytes(5));
  return Buffer.concat(dice.some(5, () => (fields.length === 0 || dice.oneIn(8) ? unknown() : fieldOf(dice, dice.pick(fields)))));
}

function fieldOf(dice, { id, type, map, repeated, resolvedType }) {
  if (map) return field(id, field(1, dice.pick(TEXTS)), field(2, dice.pick(TEXTS)));
  if (resolvedType instanceof protobuf.Type) return field(id, messageOf(dice, resolvedType));
  if (type === "string") return field(id, dice.pick(TEXTS));
  if (type === "bytes") return field(id, dice.bytes(20));
  const value = () =>
    type === "fixed32" ? Buffer.alloc(4, dice.below(256)) : varint(dice.oneIn(4) ? dice.pick(NUMBERS) : dice.below(300));
  if (repeated && dice.oneIn(2)) return field(id, ...dice.some(4, value));
  return Buffer.concat([varint(id * 8 + (type === "fixed32" ? 5 : 0)), value()]);
}

/** Any other error fails the run. */
function unlessRefused(parse) {
  try {
    return parse() || true;
  } catch (error) {
    if (error instanceof MalformedMessage || error.code === "INVALID_ARGUMENT") return undefined;
    throw error;
  }
}

export default function (dice) {
  const type = dice.pick(TYPES);
  const sound = messageOf(dice, type);
  const bytes = dice.oneIn(4) ? sound : dice.mutated(sound, WORDS);
  const what = `${type.name} ${bytes.toString("hex")}`;
  const theirs = (encoded) => type.toObject(type.decode(encoded), PLAIN_OBJECTS);
  // The public services hand what passes this check to protobufjs.
  const isStrictlyValid = unlessRefused(() => CHECKERS.get(type).check(bytes));
  if (isStrictlyValid) assert.doesNotThrow(() => theirs(bytes), what);
  if (!COMPILED.has(type)) return Boolean(isStrictlyValid);

  const { encode, decode } = untypedCodec(type.fullName);
  const decoded = unlessRefused(() => decode(bytes));
  const isValid = unlessRefused(() => CHECKERS.get(type).check(bytes, new WireReader(bytes)));
  assert.equal(Boolean(decoded), Boolean(isValid), `the decoder and the checker differ on ${what}`);
  if (!decoded) return false;
  // The encoder refuses a number that may have been rounded, and so does a server that is sent one.
  if (hasUnsafeNumber(decoded)) {
    assert.throws(() => encode(decoded), RangeError, what);
    assert.ok(!unlessRefused(() => new MessageChecker(type, REQUEST_LIMITS).check(bytes)), what);
    return false;
  }
  const encoded = encode(decoded);
  assert.deepEqual(decode(encoded), decoded, what);
  assert.deepEqual(plain(theirs(encoded)), plain(decoded), what);
  return true;
}

const hasUnsafeNumber = (value) =>
  typeof value === "object"
    ? Object.values(value ?? {}).some(hasUnsafeNumber)
    : typeof value === "number" && !Number.isSafeInteger(value);
const plain = (message) => JSON.parse(JSON.stringify(message));

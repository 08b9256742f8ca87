// Checks an encoded message against its definition. protobufjs would cut a string short at the end of the input, replace
// bytes that are not UTF-8, and ignore wire types. The compiled decoders refuse all that, but do not know fields' names.

import protobuf from "protobufjs";
import { MalformedMessage, overrun, WireReader, wrongWireType } from "./reader.js";

const DELIMITED = 2;

interface Field {
  name: string;
  type: string;
  repeated?: boolean;
  /** Of a message, or of an entry of a map. */
  fields?: Fields;
}

type Fields = Map<number, Field>;

const WIRE_TYPES = protobuf.types.basic as Record<string, number | undefined>;
const known = new Map<protobuf.Type, Fields>();

/** protobufjs loses its place in some varints that are too long for their field. */
class StrictReader extends WireReader {
  override lowUint32(): number {
    return this.uint32();
  }
}

/** Throws a `MalformedMessage` that names the first field at fault. Fields that the definition lacks may be there. */
export function checkMessage(type: protobuf.Type, bytes: Buffer, reader: WireReader = new StrictReader(bytes)): void {
  checkFields(fieldsOf(type), reader, bytes.length);
}

function fieldsOf(type: protobuf.Type): Fields {
  let fields = known.get(type);
  if (!fields) known.set(type, (fields = new Map(type.fieldsArray.map((field) => [field.id, describe(field)]))));
  return fields;
}

function describe(field: protobuf.Field): Field {
  const { name, type, repeated, resolvedType } = field.resolve();
  const value: Field =
    resolvedType instanceof protobuf.Type
      ? { name, type, repeated, fields: fieldsOf(resolvedType) }
      : { name, type: resolvedType ? "uint32" : type, repeated };
  if (!(field instanceof protobuf.MapField)) return value;
  const entry: Fields = new Map().set(1, { name: "key", type: field.keyType }).set(2, { ...value, name: "value" });
  return { name, type: "entry", fields: entry };
}

function checkFields(fields: Fields, reader: WireReader, end: number): void {
  while (reader.at < end) {
    const tag = reader.uint32();
    const field = fields.get(tag >>> 3);
    try {
      if (field) checkField(field, tag, reader, end);
      else reader.skip(tag);
      if (reader.at > end) throw overrun();
    } catch (error) {
      if (!(error instanceof MalformedMessage)) throw error;
      const name = field?.name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`) ?? `field ${tag >>> 3}`;
      throw new MalformedMessage(`in ${name}, ${error.why}`);
    }
  }
}

function checkField(field: Field, tag: number, reader: WireReader, end: number): void {
  const wireType = field.fields ? DELIMITED : WIRE_TYPES[field.type];
  const isPacked = field.repeated && wireType !== DELIMITED && tag % 8 === DELIMITED;
  if (!isPacked && tag % 8 !== wireType) throw wrongWireType(tag);
  if (!isPacked && !field.fields) return checkScalar(field.type, tag, reader);
  const innerEnd = reader.end();
  if (innerEnd > end) throw overrun();
  if (field.fields) return checkFields(field.fields, reader, innerEnd);
  while (reader.at < innerEnd) checkScalar(field.type, tag - DELIMITED + (wireType as number), reader);
  if (reader.at > innerEnd) throw overrun();
}

function checkScalar(type: string, tag: number, reader: WireReader): void {
  if (type === "string") reader.string();
  else if (type === "uint32" || type === "bool") reader.lowUint32();
  else reader.skip(tag);
}

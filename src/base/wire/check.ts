// Checks an encoded message against its definition and against limits, and builds none of it. protobufjs would cut a string
// short at the end of the input, replace bytes that are not UTF-8, and ignore wire types. The compiled decoders refuse all
// that, but do not know fields' names. Both make an object of a hundred times the size from a field of two bytes.

import protobuf from "protobufjs";
import { invalid, type StrewnError } from "../errors.js";
import { MalformedMessage, overrun, WireReader, wrongWireType } from "./reader.js";

const DELIMITED = 2;

/** Each count is over the whole message. Every number in a packed field is a value. */
export interface MessageLimits {
  values: number;
  valuesPerField: number;
  /** In place of `valuesPerField`, by a field's name in the proto. They hold for the fields inside that one too. */
  valuesOf?: Record<string, number>;
  /** Fields that the definition lacks. */
  unknownFields: number;
  unknownBytes: number;
  /** Of all strings together. */
  textBytes: number;
  /** The largest number. */
  number: number;
}

interface Field {
  name: string;
  type: string;
  wireType: number;
  repeated: boolean;
  /** Of a message, or of an entry of a map. */
  fields: Fields | undefined;
  /** Its place among the counts. */
  index: number;
  valuesMax: number;
}

/** By number. */
type Fields = (Field | undefined)[];

const WIRE_TYPES = protobuf.types.basic as Record<string, number | undefined>;
const NO_LIMITS = {
  values: Infinity,
  valuesPerField: Infinity,
  unknownFields: Infinity,
  unknownBytes: Infinity,
  textBytes: Infinity,
  number: Infinity,
};

/** protobufjs loses its place in some varints that are too long for their field. */
class StrictReader extends WireReader {
  override lowUint32(): number {
    return this.uint32();
  }
}

export class MessageChecker {
  private readonly fields: Fields;
  private readonly counts: number[] = [];
  private values = 0;
  private unknownFields = 0;
  private unknownBytes = 0;
  private textBytes = 0;

  constructor(
    type: protobuf.Type,
    private readonly limits: MessageLimits = NO_LIMITS,
  ) {
    this.fields = this.fieldsOf(type, limits.valuesPerField);
  }

  /**
   * Returns how many values the message has. Throws a `MalformedMessage` that names the first field at fault, or
   * `INVALID_ARGUMENT` as soon as a limit is passed.
   */
  check(bytes: Buffer, reader: WireReader = new StrictReader(bytes)): number {
    this.counts.fill(0);
    this.values = this.unknownFields = this.unknownBytes = this.textBytes = 0;
    this.checkFields(this.fields, reader, bytes.length);
    return this.values;
  }

  private fieldsOf(type: protobuf.Type, valuesMax: number): Fields {
    const fields: Fields = [];
    for (const field of type.fieldsArray) fields[field.id] = this.describe(field, valuesMax);
    return fields;
  }

  private describe(field: protobuf.Field, outerMax: number): Field {
    const { type, repeated, resolvedType } = field.resolve();
    const name = field.name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    const valuesMax = this.limits.valuesOf?.[name] ?? outerMax;
    const make = (name: string, type: string, fields?: Fields): Field => {
      const wireType = fields ? DELIMITED : (WIRE_TYPES[type] as number);
      return { name, type, wireType, repeated, fields, index: this.counts.push(0) - 1, valuesMax };
    };
    const value = (name: string): Field =>
      resolvedType instanceof protobuf.Type
        ? make(name, "message", this.fieldsOf(resolvedType, valuesMax))
        : make(name, resolvedType ? "uint32" : type);
    if (!(field instanceof protobuf.MapField)) return value(name);
    return make(name, "message", [undefined, make("key", field.keyType), value("value")]);
  }

  private checkFields(fields: Fields, reader: WireReader, end: number): void {
    while (reader.at < end) {
      const tag = reader.uint32();
      const field = fields[tag >>> 3];
      try {
        if (field) this.checkField(field, tag, reader, end);
        else this.skipUnknown(tag, reader);
        if (reader.at > end) throw overrun();
      } catch (error) {
        if (!(error instanceof MalformedMessage)) throw error;
        throw new MalformedMessage(`in ${field?.name ?? `field ${tag >>> 3}`}, ${error.why}`);
      }
    }
  }

  private checkField(field: Field, tag: number, reader: WireReader, end: number): void {
    const isPacked = field.repeated && field.wireType !== DELIMITED && (tag & 7) === DELIMITED;
    if (!isPacked && (tag & 7) !== field.wireType) throw wrongWireType(tag);
    if (!isPacked && !field.fields) return this.checkScalar(field, tag, reader);
    const innerEnd = reader.end();
    if (innerEnd > end) throw overrun();
    if (field.fields || reader.at === innerEnd) this.count(field);
    if (field.fields) return this.checkFields(field.fields, reader, innerEnd);
    while (reader.at < innerEnd) this.checkScalar(field, tag - DELIMITED + field.wireType, reader);
    if (reader.at > innerEnd) throw overrun();
  }

  private checkScalar(field: Field, tag: number, reader: WireReader): void {
    this.count(field);
    const { type, name } = field;
    const { textBytes, number } = this.limits;
    if (type === "uint32" || type === "bool") {
      reader.lowUint32();
    } else if (type === "uint64") {
      if (reader.uint64() > number) throw invalid(`${name} must be at most ${number}`);
    } else if (type === "string") {
      if ((this.textBytes += reader.skipString()) > textBytes)
        throw excess(textBytes, `bytes of text, and passes that in ${name}`);
    } else {
      reader.skip(tag);
    }
  }

  private skipUnknown(tag: number, reader: WireReader): void {
    const { limits } = this;
    if (++this.unknownFields > limits.unknownFields) throw excess(limits.unknownFields, "unknown fields");
    if (++this.values > limits.values) throw excess(limits.values, "values");
    const start = reader.at;
    reader.skip(tag);
    if ((this.unknownBytes += reader.at - start) > limits.unknownBytes)
      throw excess(limits.unknownBytes, "bytes of unknown fields");
  }

  private count({ name, index, valuesMax }: Field): void {
    if (++this.counts[index] > valuesMax) throw excess(valuesMax, `values of ${name}`);
    if (++this.values > this.limits.values) throw excess(this.limits.values, "values");
  }
}

function excess(limit: number, what: string): StrewnError {
  return invalid(`the message has more than ${limit} ${what}; send less in one message`);
}

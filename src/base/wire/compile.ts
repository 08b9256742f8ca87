// Turns a message's definition into an encoder and a decoder. Those of protobufjs make several objects for each field,
// a large part of the cost of a small request. These know only the kinds of field that our own messages have.

import protobuf from "protobufjs";
import { overrun, wrongWireType, type WireReader } from "./reader.js";
import { unknownKey } from "./unknown.js";
import type { WireWriter } from "./writer.js";

export interface Compiled {
  encode(message: object, writer: WireWriter): void;
  /**
   * A plain object with every field. An absent message is null, and an absent member of a `oneof` undefined.
   * A field that comes twice is merged with its `earlier` value, which that uses up.
   */
  decode(reader: WireReader, end: number, earlier?: object | null): object;
}

/** Source text: `write` writes `value`, and `isSet` says whether that differs from `empty`. */
interface Kind {
  wireType: number;
  empty: string;
  isSet: string;
  read: string;
  write: string;
}

const DELIMITED = 2;
const NUMBER = { wireType: 0, empty: "0", isSet: "value" };
const SCALARS: Record<string, Kind | undefined> = {
  uint32: { ...NUMBER, read: "reader.lowUint32()", write: "writer.varint(value >>> 0);" },
  uint64: { ...NUMBER, read: "reader.uint64()", write: "writer.varint(value);" },
  fixed32: { ...NUMBER, wireType: 5, read: "reader.fixed32()", write: "writer.fixed32(value);" },
  bool: { ...NUMBER, empty: "false", read: "reader.uint64() !== 0", write: "writer.varint(value ? 1 : 0);" },
  string: { wireType: DELIMITED, empty: '""', isSet: "value", read: "reader.string()", write: "writer.string(value);" },
  bytes: {
    wireType: DELIMITED,
    empty: "NO_BYTES",
    isSet: "value?.length",
    read: "reader.bytes()",
    write: "writer.bytes(value);",
  },
};
const NO_BYTES = Buffer.alloc(0);

const compiledTypes = new Map<protobuf.Type, Compiled>();

export function compile(type: protobuf.Type): Compiled {
  let compiled = compiledTypes.get(type);
  if (!compiled) compiledTypes.set(type, (compiled = build(type)));
  return compiled;
}

function build(type: protobuf.Type): Compiled {
  const fields = type.fieldsArray.map((field) => field.resolve()).sort((a, b) => a.id - b.id);
  const nested = fields.filter(({ resolvedType }) => resolvedType instanceof protobuf.Type);
  const emptyOf = (field: protobuf.Field): string => (field.repeated ? "[]" : field.partOf ? "undefined" : kindOf(field).empty);
  const choices = new Set(fields.flatMap((field) => choiceOf(field) ?? []));
  const source = `
    return {
      encode(message, writer) {
        let value = message[UNKNOWN];
        if (value) writer.encoded(value);
        ${fields.map(encoding).reverse().join("\n")}
      },
      decode(reader, end, earlier) {
        ${fields.map((field) => `let field${field.id} = ${emptyOf(field)};`).join("\n")}
        ${[...choices].map((choice) => `let ${choice} = 0;`).join("\n")}
        let unknown = "";
        if (earlier) {
          ${fields.map(resuming).join("\n")}
          unknown = earlier[UNKNOWN] ?? "";
        }
        const keptFrom = reader.keptBytes;
        while (reader.at < end) {
          const start = reader.at;
          const tag = reader.uint32();
          switch (tag) {
            ${fields.map(decoding).join("\n")}
            default: if (ids.has(tag >>> 3)) throw wrongWireType(tag); reader.keep(tag, start);
          }
        }
        if (reader.at !== end) throw overrun();
        const message = { ${fields.map(property).join(", ")} };
        if (reader.keptBytes > keptFrom) unknown += reader.takeKept(keptFrom);
        if (unknown !== "") message[UNKNOWN] = unknown;
        return message;
      },
    };`;
  const scope = {
    overrun,
    wrongWireType,
    ids: new Set(fields.map(({ id }) => id)),
    NO_BYTES,
    UNKNOWN: unknownKey(type.fullName.slice(1)),
    ...Object.fromEntries(nested.map(({ id, resolvedType }) => [`type${id}`, compile(resolvedType as protobuf.Type)])),
  };
  return new Function(...Object.keys(scope), source)(...Object.values(scope));
}

/** For a member of a `oneof` with several: the variable that has the number of the last one read. */
function choiceOf({ partOf }: protobuf.Field): string | undefined {
  return partOf && partOf.oneof.length > 1 ? `chosen_${partOf.name}` : undefined;
}

/** The field's value so far. */
function valueOf(field: protobuf.Field): string {
  const choice = choiceOf(field);
  return choice ? `${choice} === ${field.id} ? field${field.id} : undefined` : `field${field.id}`;
}

function property(field: protobuf.Field): string {
  return `${field.name}: ${valueOf(field)}`;
}

function resuming(field: protobuf.Field): string {
  const choice = choiceOf(field);
  const take = `field${field.id} = earlier.${field.name};`;
  return choice ? `${take} if (field${field.id} !== undefined) ${choice} = ${field.id};` : take;
}

function kindOf(field: protobuf.Field): Kind {
  const { id, type, map, repeated, resolvedType, fullName } = field;
  const message = {
    wireType: DELIMITED,
    empty: "null",
    isSet: "value",
    read: `type${id}.decode(reader, reader.end(), ${repeated ? "null" : valueOf(field)})`,
    write: delimited(`type${id}.encode(value, writer);`),
  };
  const kind = resolvedType instanceof protobuf.Type ? message : SCALARS[type];
  if (!kind || map) throw new Error(`${fullName} is of a kind that has no codec`);
  return kind;
}

function delimited(write: string): string {
  return `const after = writer.length; ${write} writer.varint(writer.length - after);`;
}

function encoding(field: protobuf.Field): string {
  const { wireType, isSet, write } = kindOf(field);
  const tag = (type: number): string => `writer.varint(${field.id * 8 + type});`;
  const take = `value = message.${field.name};`;
  if (!field.repeated) return `${take} if (${field.partOf ? "value != null" : isSet}) { ${write} ${tag(wireType)} }`;
  const each = (step: string): string => `for (let list = value, at = list.length; at-- > 0; ) { value = list[at]; ${step} }`;
  const writeAll = wireType === DELIMITED ? each(write + tag(wireType)) : delimited(each(write)) + tag(DELIMITED);
  return `${take} if (value?.length) { ${writeAll} }`;
}

function decoding(field: protobuf.Field): string {
  const { wireType, read } = kindOf(field);
  const store = field.repeated ? `field${field.id}.push(${read});` : `field${field.id} = ${read};`;
  const choice = choiceOf(field);
  const single = `case ${field.id * 8 + wireType}: ${store} ${choice ? `${choice} = ${field.id};` : ""} break;`;
  if (!field.repeated || wireType === DELIMITED) return single;
  const packed = `const last = reader.end(); while (reader.at < last) ${store} if (reader.at > last) throw overrun();`;
  return `${single} case ${field.id * 8 + DELIMITED}: { ${packed} break; }`;
}

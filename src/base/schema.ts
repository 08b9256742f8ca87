import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";
import { asBuffer, joinChunks } from "./bytes.js";
import { invalid, StrewnError } from "./errors.js";
import type { MessageName } from "./message-types.js";
import { MessageChecker } from "./wire/check.js";
import { compile, type Compiled } from "./wire/compile.js";
import { MalformedMessage, WireReader } from "./wire/reader.js";
import { WireWriter } from "./wire/writer.js";

export const PROTO_FOLDER = fileURLToPath(new URL("../../proto", import.meta.url));

/** Decoded messages are plain objects with every field; an absent message field is null. */
export const PLAIN_OBJECTS = { longs: Number, defaults: true, arrays: true };

let loaded: protobuf.Root | undefined;

/** Everything under proto/. */
export function schema(): protobuf.Root {
  if (loaded) return loaded;
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) => join(PROTO_FOLDER, target);
  const files = readdirSync(PROTO_FOLDER, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".proto"));
  return (loaded = root.loadSync(files));
}

export interface Codec<T> {
  /** The encoding after `headBytes` of room for the caller. Large byte fields are parts of their own, not copies. */
  encodeInParts(value: T, headBytes: number): Uint8Array[];
  encode(value: T): Buffer;
  /**
   * Byte fields are views of the input. Throws if that is not valid protobuf: `INVALID_ARGUMENT` if the type is the request
   * of a call, and a plain error for a reply or a stored record, for which no caller is to blame.
   * Fields that the definition lacks stay with the message and its spreads, and `encode` writes them back.
   */
  decode(bytes: Uint8Array): T;
}

const writer = new WireWriter();

/** Compiles only if `T` has the fields of the message with this name. */
export function codec<T extends object>(typeName: MessageName<T>): Codec<T> {
  return untypedCodec(typeName) as Codec<T>;
}

/** For a message whose name is known only at run time. */
export function untypedCodec(typeName: string): Codec<object> {
  let compiled: Compiled | undefined;
  const type = (): Compiled => (compiled ??= compile(schema().lookupType(typeName)));
  const encodeInParts = (value: object, headBytes: number): Uint8Array[] => {
    try {
      type().encode(value, writer);
      return writer.parts(headBytes);
    } finally {
      writer.reset();
    }
  };
  return {
    encodeInParts,
    encode: (value) => joinChunks(encodeInParts(value, 0)) as Buffer,
    decode(bytes) {
      try {
        return type().decode(new WireReader(asBuffer(bytes)), bytes.length);
      } catch (error) {
        throw explained(schema().lookupType(typeName), asBuffer(bytes), error);
      }
    },
  };
}

/** The answer to a request that a `MessageChecker` has refused. Any other error is thrown. */
export function badRequest(error: unknown): StrewnError {
  if (error instanceof StrewnError) return error;
  if (!(error instanceof MalformedMessage)) throw error;
  return invalid(`${error.message}; encode it by the files in proto/`);
}

function explained(type: protobuf.Type, bytes: Buffer, error: unknown): unknown {
  try {
    new MessageChecker(type).check(bytes, new WireReader(bytes));
  } catch (named) {
    error = named;
  }
  return isRequest(type, schema()) ? badRequest(error) : error;
}

function isRequest(type: protobuf.Type, within: protobuf.ReflectionObject): boolean {
  if (within instanceof protobuf.Service)
    return within.methodsArray.some(({ requestType }) => within.lookupType(requestType) === type);
  return within instanceof protobuf.Namespace && within.nestedArray.some((nested) => isRequest(type, nested));
}

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";
import { asBuffer, joinChunks } from "./bytes.js";
import { compile, type Compiled } from "./wire/compile.js";
import { WireReader } from "./wire/reader.js";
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
  /** Byte fields are views of the input. */
  decode(bytes: Uint8Array): T;
}

const writer = new WireWriter();

export function codec<T extends object>(typeName: string): Codec<T> {
  let compiled: Compiled | undefined;
  const type = (): Compiled => (compiled ??= compile(schema().lookupType(typeName)));
  const encodeInParts = (value: T, headBytes: number): Uint8Array[] => {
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
    decode: (bytes) => type().decode(new WireReader(asBuffer(bytes)), bytes.length) as T,
  };
}

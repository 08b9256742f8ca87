import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";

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
  /** The encoding, not yet written out. */
  writer(value: T): protobuf.Writer;
  encode(value: T): Buffer;
  /** Byte fields are views of the input. */
  decode(bytes: Uint8Array): T;
}

export function codec<T extends object>(typeName: string): Codec<T> {
  let found: protobuf.Type | undefined;
  const type = (): protobuf.Type => (found ??= schema().lookupType(typeName));
  return {
    writer: (value) => type().encode(value),
    encode: (value) => type().encode(value).finish() as Buffer,
    decode: (bytes) => type().toObject(type().decode(bytes), PLAIN_OBJECTS) as T,
  };
}

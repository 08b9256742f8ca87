// Writes src/base/generated/ from the .proto files beside this script: `npm run generate`.
// The types describe the plain objects of src/base/schema.ts, which no library's generator knows.

import { readdirSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { format, resolveConfig } from "prettier";
import protobuf from "protobufjs";

const PROTO_FOLDER = fileURLToPath(new URL(".", import.meta.url));
const OUTPUT_FOLDER = fileURLToPath(new URL("../src/base/generated", import.meta.url));

/** The module that each package becomes. */
const MODULES = { "strewn.v1": "v1", "strewn.internal.v1": "internal" };
const SCALARS = { uint32: "number", uint64: "number", fixed32: "number", bool: "boolean", string: "string", bytes: "Uint8Array" };

const BANNER = `// Generated from proto/ by \`npm run generate\`. Do not edit.
// An absent message field is undefined in what we build and null in what we decode, so test it with \`!\`, \`?.\` or \`??\`.`;

/** The text of each generated file, by its path. */
export async function generateTypes(protoFolder = PROTO_FOLDER) {
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) => join(protoFolder, target);
  const protos = readdirSync(protoFolder, { recursive: true }).filter((file) => file.endsWith(".proto"));
  root.loadSync(protos.sort(), { alternateCommentMode: true }).resolveAll();
  const files = new Map();
  for (const [name, module] of Object.entries(MODULES)) {
    const filepath = join(OUTPUT_FOLDER, `${module}.ts`);
    files.set(filepath, await format(moduleOf(root.lookup(name)), { ...(await resolveConfig(filepath)), filepath }));
  }
  return files;
}

function moduleOf(namespace) {
  const messages = namespace.nestedArray.filter((nested) => nested instanceof protobuf.Type);
  const used = messages.flatMap(({ fieldsArray }) => fieldsArray.map(({ resolvedType }) => resolvedType?.parent ?? namespace));
  const imports = [...new Set(used)]
    .filter((other) => other !== namespace)
    .map((other) => `import type * as ${moduleName(other)} from "./${moduleName(other)}.js";`);
  const index = messages.map((message) => `"${fullName(message)}": ${message.name};`);
  const byName = `/** Every message, by its full name. */\nexport interface Messages {\n${index.join("\n")}\n}`;
  return [BANNER, imports.join("\n"), ...messages.map(declarationOf), byName].join("\n\n");
}

function declarationOf(message) {
  const { name, fieldsArray } = message;
  if (fieldsArray.length === 0) return `${commentOf(message)}export type ${name} = Record<string, never>;`;
  return `${commentOf(message)}export interface ${name} {\n${fieldsArray.map(propertyOf).join("\n")}\n}`;
}

function propertyOf(field) {
  const { name, map, repeated, partOf, resolvedType } = field;
  const type = typeOf(field);
  // A field that stands alone in a `oneof` has its comment above that.
  const comment = commentOf(field) || (partOf?.oneof.length === 1 ? commentOf(partOf) : "");
  if (map) return `${comment}${name}: Record<string, ${type}>;`;
  if (repeated) return `${comment}${name}: ${type}[];`;
  return `${comment}${name}${partOf || resolvedType instanceof protobuf.Type ? "?" : ""}: ${type};`;
}

function typeOf(field) {
  const { type, resolvedType, parent: message } = field;
  if (resolvedType instanceof protobuf.Enum) return "number";
  if (resolvedType?.parent === message.parent) return resolvedType.name;
  if (resolvedType) return `${moduleName(resolvedType.parent)}.${resolvedType.name}`;
  if (!SCALARS[type])
    throw new Error(`${fullName(field)} is a ${type}; add that to SCALARS here and in src/base/wire/compile.ts`);
  return SCALARS[type];
}

function commentOf({ comment }) {
  if (!comment) return "";
  const lines = comment.replaceAll("*/", "*\\/").split("\n");
  return lines.length === 1 ? `/** ${lines[0]} */\n` : `/**\n${lines.map((line) => ` * ${line}\n`).join("")} */\n`;
}

function moduleName(namespace) {
  const name = MODULES[fullName(namespace)];
  if (!name) throw new Error(`${fullName(namespace)} is not in MODULES; add the package there, or move its nested message out`);
  return name;
}

function fullName(reflected) {
  return reflected.fullName.slice(1);
}

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  for (const [path, text] of await generateTypes()) writeFileSync(path, text);
}

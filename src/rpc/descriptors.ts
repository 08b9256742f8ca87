// Descriptors of .proto files, for reflection. Those of protobufjs lack imports and misname fields and map entries, so
// that the tools of other languages refuse them.

import { readdirSync } from "node:fs";
import { join, relative, sep } from "node:path";
import protobuf from "protobufjs";
import type descriptor from "protobufjs/ext/descriptor/index.js";
import { PROTO_FOLDER } from "../base/schema.js";
import { healthProto } from "./lazy-service.js";
import { loadPackage } from "./load-package.js";

const HEALTH_FILE = "grpc/health/v1/health.proto";

/** protobufjs/ext/descriptor adds this method without declaring it. */
function described<T>(object: protobuf.ReflectionObject): T {
  return (object as unknown as { toDescriptor(edition: string): T }).toDescriptor("proto3");
}

/** An encoded FileDescriptorProto for each file under proto/, and for the health service. */
export function fileDescriptors(): Uint8Array[] {
  const { FileDescriptorProto } = loadPackage("protobufjs/ext/descriptor/index.js") as typeof descriptor;
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) => (target === HEALTH_FILE ? healthProto() : join(PROTO_FOLDER, target));
  const files = readdirSync(PROTO_FOLDER, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".proto"));
  root.loadSync([...files, HEALTH_FILE], { keepCase: true }).resolveAll();
  const all = topLevel(root);
  return [...new Set(all.map(fileOf))].map((name) => {
    const objects = all.filter((object) => fileOf(object) === name);
    const file = {
      name,
      syntax: "proto3",
      package: objects[0].parent?.fullName.slice(1),
      dependency: [...new Set(objects.flatMap(references).map(fileOf))].filter((other) => other !== name),
      messageType: objects.filter((object) => object instanceof protobuf.Type).map(describeMessage),
      enumType: objects.filter((object) => object instanceof protobuf.Enum).map(described),
      service: objects.filter((object) => object instanceof protobuf.Service).map(described),
    };
    return FileDescriptorProto.encode(file).finish();
  });
}

function topLevel(space: protobuf.NamespaceBase): protobuf.ReflectionObject[] {
  return space.nestedArray.flatMap((object) => (object.constructor === protobuf.Namespace ? topLevel(object) : [object]));
}

function fileOf({ filename }: protobuf.ReflectionObject): string {
  return filename === healthProto() ? HEALTH_FILE : relative(PROTO_FOLDER, filename ?? "").replaceAll(sep, "/");
}

function references(object: protobuf.ReflectionObject): protobuf.ReflectionObject[] {
  if (object instanceof protobuf.Service)
    return object.methodsArray.flatMap((method) => [method.resolvedRequestType ?? [], method.resolvedResponseType ?? []].flat());
  if (!(object instanceof protobuf.Type)) return [];
  return [...object.fieldsArray.flatMap((field) => field.resolvedType ?? []), ...object.nestedArray.flatMap(references)];
}

function describeMessage(type: protobuf.Type): descriptor.IDescriptorProto {
  const message = described<Required<descriptor.IDescriptorProto>>(type);
  const entries = message.nestedType.filter(({ options }) => options?.mapEntry);
  message.nestedType = [...entries, ...type.nestedArray.filter((nested) => nested instanceof protobuf.Type).map(describeMessage)];
  for (const [index, field] of type.fieldsArray.entries()) {
    const jsonName = protobuf.util.camelCase(field.name);
    const typeName = field.resolvedType?.fullName;
    Object.assign(message.field[index], { jsonName, typeName, options: null, proto3Optional: field.options?.proto3_optional });
    if (!field.map) continue;
    const entry = entries.shift() as Required<descriptor.IDescriptorProto>;
    entry.name = `${protobuf.util.ucFirst(jsonName)}Entry`;
    entry.field[1].typeName = typeName;
    message.field[index].typeName = `${type.fullName}.${entry.name}`;
  }
  return message;
}

import { join } from "node:path";
import protobuf from "protobufjs";
import { filesUnder } from "../../../support/damage.js";

export function protoFacts(root) {
  const folder = join(root, "proto");
  const schema = new protobuf.Root();
  schema.resolvePath = (origin, target) => (origin ? join(folder, target) : target);
  schema.loadSync(filesUnder(folder, ".proto"), { keepCase: true }).resolveAll();
  return [...describe(schema, folder)].map((fact) => `proto ${fact}`);
}

const nameOf = (object) => object.fullName.slice(1);

function* describe(object, folder) {
  const name = nameOf(object);
  // Users import the public files by name.
  const file = name.includes(".internal.") ? "" : ` in ${object.filename?.slice(folder.length + 1).replaceAll("\\", "/")}`;
  if (object instanceof protobuf.Service) {
    yield `${name} is a service${file}`;
    for (const method of object.methodsArray) yield describeMethod(method);
  } else if (object instanceof protobuf.Type) {
    yield `${name} is a message${file}`;
    for (const field of object.fieldsArray) yield describeField(field);
  } else if (object instanceof protobuf.Enum) {
    yield `${name} is an enum${file}`;
    for (const [value, number] of Object.entries(object.values)) yield `${name}.${value} = ${number}`;
  }
  for (const nested of object.nestedArray ?? []) yield* describe(nested, folder);
}

function describeMethod(method) {
  const side = (isStream, type) => (isStream ? "stream " : "") + nameOf(type);
  const request = side(method.requestStream, method.resolvedRequestType);
  return `${nameOf(method)} takes ${request}, returns ${side(method.responseStream, method.resolvedResponseType)}`;
}

function describeField(field) {
  const type = field.resolvedType ? nameOf(field.resolvedType) : field.type;
  const declared = `${nameOf(field)} = ${field.id}`;
  if (field.map) return `${declared} map<${field.keyType}, ${type}>`;
  if (field.repeated) return `${declared} repeated ${type}`;
  if (field.options?.proto3_optional) return `${declared} optional ${type}`;
  return field.partOf ? `${declared} ${type} in oneof ${field.partOf.name}` : `${declared} ${type}`;
}

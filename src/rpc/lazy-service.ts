import type { Duplex } from "node:stream";
import type { MethodDefinition, Server, ServiceDefinition, UntypedServiceImplementation } from "@grpc/grpc-js";
import protobuf from "protobufjs";
import { loadPackage } from "./load-package.js";
import { checkedDecoder } from "./malformed.js";
import { STANDARD_REQUEST_LIMITS } from "./request-limits.js";

type Method = MethodDefinition<object, object> & { handle(...args: unknown[]): void };

/** What a library adds its services to. */
export type ServiceTaker = Pick<Server, "addService">;

/** The definitions of the health and reflection services. */
function standardSchema(): protobuf.Root {
  const reflection = ["v1", "v1alpha"].map((version) =>
    loadPackage.resolve(`@grpc/reflection/build/proto/grpc/reflection/${version}/reflection.proto`),
  );
  return protobuf.loadSync([healthProto(), ...reflection]);
}

export function healthProto(): string {
  return (loadPackage("grpc-health-check") as typeof import("grpc-health-check")).protoPath;
}

/** Serves standard methods, given by path and kind, whose library is loaded and set up at the first call to one of them. */
export function addLazily(
  server: Server,
  kinds: Record<string, "unary" | "serverStream" | "bidi">,
  add: (to: ServiceTaker) => void,
): void {
  const methods = new Map<string, Method>();
  const addService = (definition: ServiceDefinition, handlers: UntypedServiceImplementation): void => {
    for (const [name, method] of Object.entries(definition))
      methods.set(method.path, {
        ...method,
        handle: (handlers[name] ?? handlers[method.originalName ?? ""]) as Method["handle"],
      });
  };
  for (const [path, kind] of Object.entries(kinds)) {
    const method = (): Method => (methods.size === 0 && add({ addService }), methods.get(path) as Method);
    server.register<object, object>(
      path,
      (...args: unknown[]) => {
        method().handle(...args);
        if (kind === "bidi") pushBack(args[0] as Duplex);
      },
      (response) => method().responseSerialize(response),
      checkedDecoder(path, (bytes) => method().requestDeserialize(bytes), STANDARD_REQUEST_LIMITS, standardSchema),
      kind,
    );
  }
}

/** The library answers each request at once, and would keep all the answers that a client does not read. */
function pushBack(call: Duplex): void {
  call.on("data", () => call.writableNeedDrain && call.pause()).on("drain", () => call.resume());
}

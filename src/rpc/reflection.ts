import type { MethodDefinition, Server, ServiceDefinition, UntypedServiceImplementation } from "@grpc/grpc-js";
import type { PackageDefinition } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { fileDescriptors } from "./descriptors.js";

const VERSIONS = ["v1", "v1alpha"];

type Reflector = MethodDefinition<object, object> & { handle(stream: unknown): void };

/** Standard server reflection for these services. It is costly to set up and seldom used, so that waits for its first call. */
export function addReflection(server: Server, services: string[]): void {
  let reflectors: Map<string, Reflector> | undefined;
  for (const version of VERSIONS) {
    const path = `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`;
    const reflector = (): Reflector => (reflectors ??= loadReflectors(services)).get(path) as Reflector;
    server.register<object, object>(
      path,
      (stream: unknown) => reflector().handle(stream),
      (response) => reflector().responseSerialize(response),
      (bytes) => reflector().requestDeserialize(bytes),
      "bidi",
    );
  }
}

function loadReflectors(services: string[]): Map<string, Reflector> {
  const reflectors = new Map<string, Reflector>();
  const addService = ({ ServerReflectionInfo: method }: ServiceDefinition, handlers: UntypedServiceImplementation): void =>
    void reflectors.set(method.path, { ...method, handle: handlers.ServerReflectionInfo as Reflector["handle"] });
  const files = { files: { fileDescriptorProtos: fileDescriptors() } } as unknown as PackageDefinition;
  new ReflectionService(files, { services }).addToServer({ addService });
  return reflectors;
}

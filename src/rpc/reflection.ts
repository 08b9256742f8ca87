import type { Server } from "@grpc/grpc-js";
import type { PackageDefinition } from "@grpc/proto-loader";
import { fileDescriptors } from "./descriptors.js";
import { addLazily } from "./lazy-service.js";
import { loadPackage } from "./load-package.js";

const PATHS = ["v1", "v1alpha"].map((version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`);

/** Standard server reflection for these services. */
export function addReflection(server: Server, services: string[]): void {
  addLazily(server, Object.fromEntries(PATHS.map((path) => [path, "bidi"])), (to) => {
    const { ReflectionService } = loadPackage("@grpc/reflection") as typeof import("@grpc/reflection");
    const files = { files: { fileDescriptorProtos: fileDescriptors() } } as unknown as PackageDefinition;
    new ReflectionService(files, { services }).addToServer(to);
  });
}

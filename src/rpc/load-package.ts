import { createRequire } from "node:module";

/** Loads a CommonJS package when it is first needed. Those that few calls need would take a quarter of a server's start. */
export const loadPackage = createRequire(import.meta.url);

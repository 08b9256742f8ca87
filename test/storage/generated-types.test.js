import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { generateTypes } from "../../proto/generate-types.js";

test("the generated types are those of the protos", async () => {
  const files = await generateTypes();
  assert.equal(files.size, 2);
  for (const [path, text] of files) assert.ok(readFileSync(path, "utf8") === text, `${path} is stale; run npm run generate`);
});

test("a type that differs from its message does not compile", () => {
  const named = (type, name) => `const name: MessageName<${type}> = "strewn.internal.v1.${name}";`;
  const cases = [
    [true, named("{ offset: number; length?: number }", "Span")],
    [false, named("{ offset: number; size: number }", "Span")],
    [false, named("{ offset: number; length: string }", "Span")],
    [false, named("{ offset: number }", "Span")],
    [false, named("wire.Span & { more?: number }", "Span")],
    [false, named("wire.Span", "Branch")],
    [true, named("{ extents: wire.Extent[] }", "Manifest")],
    [false, named("{ extents: wire.Extent }", "Manifest")],
    [false, named("{ extents: Omit<wire.Extent, 'size'>[] }", "Manifest")],
    [true, "type T = Refine<wire.ListGroup, { mode: 'salvage'; after?: string }>;"],
    [false, "type T = Refine<wire.ListGroup, { kind?: 'salvage' }>;"],
    [false, "type T = Refine<wire.ListGroup, { mode?: number }>;"],
    [false, "type T = Refine<wire.Read, { page: wire.Branch }>;"],
  ];
  const imports = `import type { MessageName, Refine } from "./message-types.js"; import type * as wire from "./generated/internal.js";`;
  const source = [imports, ...cases.map(([, line]) => `{ ${line} }`)].join("\n");
  const path = fileURLToPath(new URL("../../src/base/cases.ts", import.meta.url));
  const options = { strict: true, module: ts.ModuleKind.NodeNext, lib: ["lib.es2023.d.ts"], types: [] };
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => (name === path ? source : ts.sys.readFile(name));
  const program = ts.createProgram([path], options, host);
  const file = program.getSourceFile(path);
  const refused = program.getSemanticDiagnostics(file).map(({ start }) => file.getLineAndCharacterOfPosition(start).line - 1);
  assert.deepEqual(
    cases.map(([, line], index) => [!refused.includes(index), line]),
    cases,
  );
});

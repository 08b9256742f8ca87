import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import ts from "typescript";

const SOURCE = fileURLToPath(new URL("../../src", import.meta.url));

/** The files of src/ that each one imports. Imports of types, re-exports and `import()` count too. */
function importGraph() {
  const files = readdirSync(SOURCE, { recursive: true }).filter((file) => file.endsWith(".ts"));
  const importsOf = (file) =>
    ts
      .preProcessFile(readFileSync(join(SOURCE, file), "utf8"))
      .importedFiles.filter(({ fileName }) => fileName.startsWith("."))
      .map(({ fileName }) => join(dirname(file), fileName.replace(/\.js$/, ".ts")));
  return new Map(files.map((file) => [file, importsOf(file)]));
}

function cyclesIn(graph) {
  const cycles = [];
  const seen = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(" → "));
    if (seen.has(file)) return;
    seen.add(file);
    for (const next of graph.get(file) ?? []) visit(next, [...path, file]);
  };
  for (const file of graph.keys()) visit(file, []);
  return cycles;
}

test("no file of src/ imports itself, however indirectly", () => {
  const graph = importGraph();
  assert.ok(
    graph.get("index.ts").some((file) => graph.has(file)),
    "imports are found and resolved",
  );
  assert.deepEqual(cyclesIn(graph), []);
});

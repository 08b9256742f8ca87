// The kept list of safety bugs. Each file of mutants/ is an area, and exports an array of
// { name, file, find, replace, test, pattern? }: in `file`, the one `find` becomes `replace`, and `test` must then fail.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { TIERS } from "../tiers.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const AREAS = join(ROOT, "test/mutation/mutants");
const FIELDS = ["name", "file", "find", "replace", "test"];
/** What CI runs, but for the tests of the tools. */
const CI_TESTS = Object.values(TIERS).flatMap((files) => files.filter((file) => !/^test\/(mutation|tooling)\//.test(file)));

export async function loadMutants() {
  const mutants = [];
  for (const name of readdirSync(AREAS).filter((name) => name.endsWith(".js"))) {
    const { default: entries } = await import(pathToFileURL(join(AREAS, name)));
    mutants.push(...entries.map((entry) => ({ ...entry, area: basename(name, ".js") })));
  }
  return mutants;
}

export const sourceOf = ({ file }) => readFileSync(join(ROOT, file), "utf8");

/** Why the entry cannot be applied, or undefined. */
export function flawOf(mutant) {
  const missing = FIELDS.find((field) => typeof mutant[field] !== "string");
  if (missing) return `it has no "${missing}"`;
  const unknown = Object.keys(mutant).find((field) => ![...FIELDS, "pattern", "area"].includes(field));
  if (unknown) return `"${unknown}" is not a field of a mutant`;
  const { file, find, test } = mutant;
  if (!/^src\/[\w/-]+\.ts$/.test(file) || !existsSync(join(ROOT, file))) return `${file} is not a TypeScript file in src/`;
  if (!CI_TESTS.includes(test) || !existsSync(join(ROOT, test))) return `${test} is not a test of the product in test/tiers.js`;
  const source = sourceOf(mutant);
  if (!source.includes(find)) return `its "find" is not in ${file}`;
  if (source.indexOf(find) !== source.lastIndexOf(find)) return `its "find" is in ${file} more than once`;
}

import { Linter } from "eslint";
import globals from "globals";
import ts from "typescript";
import { sourceOf } from "./mutants.js";

const compilerOptions = { target: "ES2023", module: "ESNext", verbatimModuleSyntax: true, removeComments: true };
const LINT = { languageOptions: { globals: globals.node }, rules: { "no-undef": "error", "no-const-assign": "error" } };

/** `{ code }` of the file with its bug, or `{ flaw }` if it has no bug, or one that would fail any test. Types are not checked. */
export function compile(mutant) {
  const source = sourceOf(mutant);
  const transpile = (text) => ts.transpileModule(text, { compilerOptions, reportDiagnostics: true });
  const { outputText: code, diagnostics } = transpile(source.replace(mutant.find, () => mutant.replace));
  if (diagnostics.length > 0) return { flaw: ts.flattenDiagnosticMessageText(diagnostics[0].messageText, " ") };
  if (code === transpile(source).outputText) return { flaw: "it changes no code" };
  const [complaint] = new Linter().verify(code, LINT);
  return complaint ? { flaw: complaint.message } : { code };
}

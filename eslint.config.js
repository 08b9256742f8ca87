import js from "@eslint/js";
import globals from "globals";
import tseslint from "typescript-eslint";

// Each folder of src/ may import only from the rows above its own.
const LAYERS = [
  ["base"],
  ["coding"],
  ["layout"],
  ["map"],
  ["planner"],
  ["protocol"],
  ["storage"],
  ["model"],
  ["rpc"],
  ["monitoring"],
  ["client"],
  ["node", "coordinator", "gateway"],
  ["host"],
  ["cli"],
];

// Parts of one layer that must not know each other. Holder and proposer are the two ends of the wire.
const APART = {
  "protocol/*.ts": ["holder", "proposer", "jobs"],
  "protocol/holder/**": ["proposer", "jobs"],
  "protocol/proposer/**": ["holder", "jobs"],
  "gateway/grpc/**": ["s3"],
  "gateway/s3/**": ["grpc"],
};

function importRule(files, siblings = []) {
  const [folder] = files.split("/");
  const depth = LAYERS.findIndex((row) => row.includes(folder));
  const later = LAYERS.slice(depth)
    .flat()
    .filter((other) => other !== folder);
  const patterns = [
    [later, "(\\.\\./)+", `${folder}/ imports only from the layers above it in eslint.config.js.`],
    [siblings, "\\.\\.?/", `${files} must not know ${siblings.join(" or ")}; what they share belongs in ${folder}/ itself.`],
  ].flatMap(([banned, start, message]) => (banned.length > 0 ? { regex: `^${start}(${banned.join("|")})/`, message } : []));
  return { files: [`src/${files}`], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

export default tseslint.config(
  { ignores: ["dist", "coverage"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ["src/**/*.ts"],
    // AssemblyScript is no part of the TypeScript project.
    ignores: ["src/coding/assembly/**"],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      "@typescript-eslint/await-thenable": "error",
      "@typescript-eslint/no-floating-promises": "error",
      "@typescript-eslint/no-for-in-array": "error",
      "@typescript-eslint/no-misused-promises": "error",
      "@typescript-eslint/no-unnecessary-type-assertion": "error",
      "@typescript-eslint/require-array-sort-compare": "error",
      "@typescript-eslint/return-await": ["error", "error-handling-correctness-only"],
      "@typescript-eslint/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
    },
  },
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: ["error", "smart"],
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true, argsIgnorePattern: "^_" }],
    },
  },
  { files: ["src/**/*.ts"], rules: { "@typescript-eslint/explicit-module-boundary-types": "error" } },
  { files: ["src/coordinator/dashboard/**", "test/**/*dashboard*"], languageOptions: { globals: globals.browser } },
  LAYERS.flat().map((folder) => importRule(`${folder}/**`)),
  Object.entries(APART).map(([files, siblings]) => importRule(files, siblings)),
);

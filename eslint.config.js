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
  ["rpc"],
  ["client"],
  ["node", "coordinator", "gateway"],
  ["cli"],
];

const layerRules = LAYERS.flatMap((row, depth) =>
  row.flatMap((folder) => {
    const banned = LAYERS.slice(depth).flat().filter((other) => other !== folder);
    if (banned.length === 0) return [];
    const pattern = { regex: `^(\\.\\./)+(${banned.join("|")})/`, message: `${folder}/ imports only from the layers below it.` };
    return { files: [`src/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns: [pattern] }] } };
  }),
);

export default tseslint.config(
  { ignores: ["dist"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: ["error", "smart"],
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true, argsIgnorePattern: "^_" }],
    },
  },
  { files: ["src/**/*.ts"], rules: { "@typescript-eslint/explicit-module-boundary-types": "error" } },
  { files: ["src/coordinator/dashboard/**", "test/**/*dashboard*"], languageOptions: { globals: globals.browser } },
  layerRules,
);

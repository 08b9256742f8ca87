export default [
  {
    name: "a node starts on Windows",
    file: "src/cli/platform.ts",
    find: '"node", "coordinator",',
    replace: '"coordinator",',
    test: "test/cli/platform.test.js",
    pattern: "refuse",
  },
  {
    name: "a server on macOS does not warn of power cuts",
    file: "src/cli/server.ts",
    find: "if (warning) log.warn({}, warning);",
    replace: "",
    test: "test/cli/platform.test.js",
    pattern: "macOS",
  },
];

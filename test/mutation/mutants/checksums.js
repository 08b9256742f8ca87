export default [
  {
    name: "a CRC goes on from the state of another request's",
    file: "src/gateway/s3/crc.ts",
    find: "if (owner === state) return hasher;",
    replace: "if (owner) return hasher;",
    test: "test/s3/vectors.test.js",
    pattern: "side by side",
  },
];

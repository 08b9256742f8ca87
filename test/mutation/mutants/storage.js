export default [
  {
    name: "a record's checksum is not verified",
    file: "src/storage/seal.ts",
    find: " && sealed.readUInt32BE() === checksumOf(key, value)",
    replace: "",
    test: "test/storage/disk-store.test.js",
    pattern: "a sealed record",
  },
];

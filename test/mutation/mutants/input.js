const wire = { test: "test/gateway/malformed.test.js", pattern: "a malformed" };
const codec = { test: "test/storage/codec.test.js", pattern: "what no encoder writes" };
const names = "test/cli/names.test.js";

export default [
  {
    name: "a request reaches protobufjs unchecked",
    file: "src/rpc/malformed.ts",
    find: "checkMessage(type, bytes);",
    replace: "void checkMessage;",
    ...wire,
  },
  {
    name: "a call whose last message is cut off is acted on",
    file: "src/rpc/malformed.ts",
    find: "decoder.readState !== 0",
    replace: "decoder.readState < 0",
    ...wire,
  },
  {
    name: "a string that is not UTF-8 is decoded",
    file: "src/base/wire/reader.ts",
    find: "!isUtf8(buffer.subarray(at, end))",
    replace: "!isUtf8(buffer.subarray(at, at))",
    ...codec,
  },
  {
    name: "a field of the wrong wire type is skipped",
    file: "src/base/wire/compile.ts",
    find: "if (ids.has(tag >>> 3)) throw wrongWireType(tag); ",
    replace: "",
    ...codec,
  },
  {
    name: "a batch delete ignores markup inside a key",
    file: "src/gateway/s3/xml.ts",
    find: "if (child?.children.length) throw",
    replace: "if (child?.children.length < 0) throw",
    test: "test/s3/malformed.test.js",
  },
  {
    name: "a put to a folder overwrites one key",
    file: "src/cli/target.ts",
    find: "key + basename(path)",
    replace: "key || basename(path)",
    test: names,
    pattern: "adds the file's name",
  },
  {
    name: "put -r takes a name that is not UTF-8 for its twin",
    file: "src/cli/files/input.ts",
    find: "listed.filter(({ name }) => !isUtf8(name))",
    replace: "listed.slice(0, 0)",
    test: names,
    pattern: "names all that it leaves out",
  },
  {
    name: "an argument that is not UTF-8 is taken for its twin",
    file: "src/cli/exact-text.ts",
    find: "if (args.some(mayBeReplaced))",
    replace: "if (args.every(mayBeReplaced))",
    test: names,
    pattern: "an argument or variable",
  },
  {
    name: "get -r writes two keys to one file",
    file: "src/cli/files/output.ts",
    find: "if (identity) this.identities.add(identity);",
    replace: "void identity;",
    test: names,
    pattern: "where case is ignored",
  },
  {
    name: "a month is read as a minute",
    file: "src/cli/units.ts",
    find: 'if (first.unit === "M") return',
    replace: 'if (first.unit === "") return',
    test: "test/cli/units.test.js",
  },
];

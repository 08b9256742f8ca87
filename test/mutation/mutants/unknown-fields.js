const codec = (pattern) => ({ test: "test/storage/codec.test.js", pattern });
const scenario = (name) => ({ test: "test/simulator/simulator.test.js", pattern: `scenario unknown-in-${name} passes` });
const disk = { test: "test/storage/unknown-fields.test.js" };

export default [
  {
    name: "an encoder drops unknown fields",
    file: "src/base/wire/compile.ts",
    find: "if (value) writer.encoded(value);",
    replace: "",
    ...codec("an earlier definition"),
  },
  {
    name: "unknown fields include a group, which release 0.1 cannot read",
    file: "src/base/wire/reader.ts",
    find: "if (tag % 8 === GROUP_START) return;",
    replace: "",
    ...codec("the corners"),
  },
  {
    name: "an edit drops the unknown fields of a header",
    file: "src/protocol/header.ts",
    find: "keepUnknownFields(header, content)",
    replace: "keepUnknownFields(header, undefined)",
    ...scenario("header"),
  },
  {
    name: "a new value inherits the unknown fields of the old",
    file: "src/model/head.ts",
    find: "changed.pages ? content : keepUnknownFields(content, base)",
    replace: "keepUnknownFields(content, base)",
    ...scenario("head"),
  },
  {
    name: "bookkeeping drops the unknown fields of a header",
    file: "src/model/head.ts",
    find: "keepUnknownFields(content, base)",
    replace: "keepUnknownFields(content, undefined)",
    ...scenario("head"),
  },
  {
    name: "a delete drops the unknown fields of a head",
    file: "src/model/head.ts",
    find: "!hasUnknownFields(changed.head)",
    replace: "!hasUnknownFields({})",
    ...scenario("head"),
  },
  {
    name: "an edit that is written whole drops unknown fields",
    file: "src/model/volumes/block-patch.ts",
    find: "wholePlan(proposer, block, fresh, true)",
    replace: "wholePlan(proposer, block, fresh)",
    ...scenario("header"),
  },
  {
    name: "a settle spreads a copy that has lost its unknown fields",
    file: "src/protocol/proposer/round.ts",
    find: "unknownBytes(state) > unknownBytes(newest)",
    replace: "unknownBytes(state) < 0",
    ...scenario("header"),
  },
  {
    name: "an edit goes to a holder that has lost the unknown fields",
    file: "src/protocol/header.ts",
    find: "unknownFieldsOf(a) === unknownFieldsOf(b) &&",
    replace: "",
    ...scenario("header"),
  },
  {
    name: "a holder stores unknown fields of any length",
    file: "src/protocol/holder/validate.ts",
    find: "<= UNKNOWN_BYTES_MAX",
    replace: "<= 2 * UNKNOWN_BYTES_MAX",
    ...scenario("header"),
  },
  {
    name: "a page that is offered again loses its unknown fields",
    file: "src/protocol/holder/holder.ts",
    find: "keepUnknownFields(page, existing)",
    replace: "keepUnknownFields(page, undefined)",
    ...scenario("records"),
  },
  {
    name: "compaction drops unknown fields",
    file: "src/storage/compaction.ts",
    find: "keepUnknownFields(place, page.place)",
    replace: "keepUnknownFields(place, undefined)",
    ...disk,
  },
  {
    name: "a node that returns loses its unknown fields",
    file: "src/coordinator/membership.ts",
    find: "      ...known,\n",
    replace: "",
    ...scenario("map"),
  },
  {
    name: "a group that gets a holder loses its unknown fields",
    file: "src/map/edits.ts",
    find: "      ...entry,\n",
    replace: "",
    ...scenario("map"),
  },
];

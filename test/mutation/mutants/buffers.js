const POOL = { file: "src/base/buffers.ts", test: "test/cluster/buffers.test.js" };
const RECYCLING = "test/cluster/recycling.test.js";
const CODED_PAGES = { test: RECYCLING, pattern: "outlast their use in pool default" };

export default [
  {
    name: "a buffer can be released twice",
    ...POOL,
    find: "this.isEnded = true;",
    replace: "",
  },
  {
    name: "old views reach memory that is leased again",
    ...POOL,
    find: "structuredClone(unshelve(spare), { transfer: [spare] })",
    replace: "unshelve(spare)",
  },
  {
    name: "a node releases a message before its requests are done",
    file: "src/node/exchange.ts",
    find: "const onDone = (): void => void (--started === 0 && lease?.release());",
    replace: "lease?.release(); const onDone = (): void => undefined;",
    ...CODED_PAGES,
  },
  {
    name: "a node releases a message once for each of its requests",
    file: "src/node/exchange.ts",
    find: "--started === 0 &&",
    replace: "--started >= 0 &&",
    ...CODED_PAGES,
  },
  {
    name: "a node recycles a page before it is sent",
    file: "src/node/exchange.ts",
    find: "reply.id = request.id;",
    replace: "reply.id = request.id; if (reply.page) recycle(reply.page);",
    ...CODED_PAGES,
  },
  {
    name: "a reader recycles a page before it has copied it",
    file: "src/client/direct/direct-pool.ts",
    find: "body.set(chunk, filled);\n    filled += chunk.length;\n    recycle(chunk);",
    replace: "recycle(chunk); body.set(chunk, filled); filled += chunk.length;",
    ...CODED_PAGES,
  },
  {
    name: "a page owns a message that has other replies too",
    file: "src/rpc/pages/link.ts",
    find: "replies.length === 1",
    replace: "replies.length >= 1",
    ...CODED_PAGES,
  },
  {
    name: "a header is recycled with its page",
    file: "src/rpc/pages/link.ts",
    find: "if (state?.header) state.header.meta = Buffer.from(state.header.meta);",
    replace: "",
    test: RECYCLING,
    pattern: "a header outlasts",
  },
  {
    name: "a write releases a page that is still on its way",
    file: "src/protocol/proposer/page-delivery.ts",
    find: "if (this.unanswered > 0) return;",
    replace: "",
    test: RECYCLING,
    pattern: "a silent holder",
  },
  {
    name: "a write releases a replica once for each holder",
    file: "src/protocol/proposer/page-delivery.ts",
    find: "new Set(offers)",
    replace: "offers ?? []",
    test: RECYCLING,
    pattern: "outlast their use in pool copies",
  },
  {
    name: "a rebuild recycles a copied page twice",
    file: "src/protocol/jobs/rebuild.ts",
    find: "new Set([...pages, ...sources.values()])",
    replace: "[...pages, ...sources.values()]",
    test: RECYCLING,
    pattern: "a rebuild gives back",
  },
];

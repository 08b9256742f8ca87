// The entry of a server that `strewn dev` or `demo` starts. It loads its code while the coordinator does, is then
// sent the rest of its command line, and goes on as `strewn`.

import { once } from "node:events";

// The channel closes however the parent ends. Storage is safe against a crash, and a restart may want the folder at once.
process.on("disconnect", () => process.exit(1));
if (!process.connected) process.exit(1);

const role = process.argv[2];
const [[args]] = await Promise.all([once(process, "message"), import(`../../${role}/server.js`), import("pino")]);
process.argv.push(...(args as string[]));
await import("../main.js");

// A process with three disks, for frozen-disk.test.js. It answers each message [command, argument] with the result.

import "./share.js";
import { dirname } from "node:path";
import pino from "pino";
import { exitOnBrokenInvariant } from "../../dist/base/invariant.js";
import { tuneForServing } from "../../dist/base/runtime.js";
import { startNode } from "../../dist/node/server.js";
import { ReadQueue } from "../../dist/storage/read-queue.js";
import { Tables } from "../../dist/storage/tables.js";

tuneForServing();
const log = pino({}, pino.destination({ fd: 2, sync: true }));
exitOnBrokenInvariant(log);
/** By folder. */
const [servers, databases] = [new Map(), new Map()];
let reads = 0;

// These two only watch.
const [{ open }, { run }] = [Tables, ReadQueue.prototype];
Tables.open = async (path, ...rest) => {
  const tables = await open(path, ...rest);
  databases.set(dirname(path), tables.db);
  return tables;
};
ReadQueue.prototype.run = function (read) {
  reads++;
  return run.call(this, read).finally(() => reads--);
};

const COMMANDS = {
  async start(options) {
    servers.set(options.dir, await startNode({ ...options, log: log.child({ node: options.name }) }));
    return servers.get(options.dir).address;
  },
  stop: (dir) => servers.get(dir).stop(),
  compact: (dir) => void databases.get(dir).compactRange("a", "z"),
  unansweredReads: () => reads,
};

process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
process.on("message", async ([id, command, argument]) => process.send([id, await COMMANDS[command](argument)]));
process.send([0]);

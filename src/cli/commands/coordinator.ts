import type { Command } from "commander";
import { etcdOptions, withEtcdFlags, type EtcdFlags } from "../etcd-flags.js";
import { checkNeeds, DEFAULT_COORDINATOR, envOption, listOf, withExamples } from "../flags.js";
import { runServer, withServerFlags, type ServerFlags } from "../server.js";
import { countParser, parseDuration } from "../units.js";

interface Flags extends ServerFlags, EtcdFlags {
  dir?: string;
  requireExisting?: boolean;
  outAfter?: number;
  httpListen?: string;
  defaultPool?: string;
  defaultPoolNodes?: number;
  restoreFrom?: string;
  restoreWithout?: string;
}

export function define(command: Command): void {
  const outAfter = envOption("--out-after <duration>", "rebuild a node's data once it has been silent this long (default: 10m)");
  const poolNodes = envOption("--default-pool-nodes <count>", "how many nodes that waits for (default: what the code needs)");
  command
    .description("run the coordinator, which keeps the map and replaces failed nodes")
    .addOption(envOption("--dir <folder>", "where to keep the map, unless it is in etcd"))
    .addOption(envOption("--require-existing", "refuse to found a new cluster, as when the disk is not mounted"))
    .addOption(outAfter.argParser(parseDuration))
    .addOption(envOption("--http-listen <host:port>", "serve the dashboard, /healthz and /metrics here"))
    .addOption(envOption("--default-pool <code>", 'create the pool "default" with this code, once enough nodes are up'))
    .addOption(poolNodes.argParser(countParser(1, 10_000)));
  withEtcdFlags(withServerFlags(command, DEFAULT_COORDINATOR))
    .optionsGroup("A lost map:")
    .addOption(envOption("--restore-from <host:port>", "take the newest map among this node, or these, and all that it lists"))
    .addOption(envOption("--restore-without <names>", "go on though these nodes do not answer, and lose what only they know"))
    .optionsGroup("Options:")
    .action(run);
  withExamples(
    command,
    "strewn coordinator --dir /var/lib/strewn/coordinator --http-listen 127.0.0.1:7480",
    "strewn coordinator --etcd http://etcd1:2379,http://etcd2:2379,http://etcd3:2379 --listen 0.0.0.0:7400 --token-file token",
    "strewn coordinator --dir empty-folder --restore-from store1:7410",
  );
}

function run(flags: Flags, command: Command): Promise<void> {
  return runServer(flags, async (context) => {
    checkNeeds(flags, [
      ["defaultPoolNodes", "defaultPool"],
      ["restoreWithout", "restoreFrom"],
    ]);
    const { startCoordinator } = await import("../../coordinator/server.js");
    const { listen, advertise, httpListen, defaultPool, restoreFrom, restoreWithout } = flags;
    // An image may set STREWN_DIR for every role.
    const dir = flags.etcd && command.getOptionValueSource("dir") === "env" ? undefined : flags.dir;
    return startCoordinator({
      ...context,
      dir,
      listen,
      advertise,
      httpListen,
      requireExisting: flags.requireExisting,
      outAfterMs: flags.outAfter,
      etcd: etcdOptions(flags),
      defaultPool: defaultPool ? { code: defaultPool, nodes: flags.defaultPoolNodes } : undefined,
      restore: restoreFrom ? { from: listOf(restoreFrom), without: listOf(restoreWithout ?? "") } : undefined,
    });
  });
}

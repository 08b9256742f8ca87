import type { Command } from "commander";
import { hasCode } from "../../base/errors.js";
import type { Security } from "../../rpc/security.js";
import { DEFAULT_COORDINATOR, envOption, withExamples } from "../flags.js";
import { runServer, withServerFlags, withTicket, type ServerFlags } from "../server.js";
import { parseSize } from "../units.js";

interface Flags extends ServerFlags {
  dir: string;
  coordinator: string;
  name?: string;
  zone?: string;
  capacity?: number;
  httpListen?: string;
  replace?: boolean;
  requireExisting?: boolean;
}

export function define(command: Command): void {
  command
    .description("run a storage node")
    .addOption(envOption("--dir <folder>", "where to keep the data").makeOptionMandatory())
    .addOption(
      envOption("--coordinator <host:port>", "a ticket, or the coordinator; or several, with commas").default(
        DEFAULT_COORDINATOR,
      ),
    )
    .addOption(envOption("--name <name>", "a new node's name, which is then kept in its folder (default: node1, node2, ...)"))
    .addOption(envOption("--zone <zone>", "what may fail with this node, such as its host or rack"))
    .addOption(envOption("--capacity <size>", "the most to store (default: the file system's size)").argParser(parseSize))
    .addOption(envOption("--require-existing", "refuse an empty folder, as when the disk is not mounted"))
    .addOption(
      envOption("--replace", "on an empty folder, take the place of the old node at once: its disk is gone").conflicts(
        "requireExisting",
      ),
    )
    .addOption(envOption("--http-listen <host:port>", "serve /healthz and /metrics here"));
  withServerFlags(command, "127.0.0.1:7410").action(run);
  withExamples(
    command,
    "strewn node --dir /srv/disk1 --listen 127.0.0.1:7411",
    "strewn node --dir /srv/disk1 --coordinator store1:7400 --listen 0.0.0.0:7410 --zone rack2 --token-file token",
  );
}

function run(flags: Flags): Promise<void> {
  return runServer(flags, async (context) => {
    const { startNode } = await import("../../node/server.js");
    const { dir, listen, advertise, name, zone, capacity, httpListen, replace, requireExisting } = flags;
    const { addresses, security } = await withTicket(flags, context.security);
    return startNode({
      ...context,
      security,
      dir,
      listen,
      advertise,
      httpListen,
      coordinators: security.isFromTicket ? await coordinatorsAt(addresses, security) : addresses,
      name,
      zone,
      capacityBytes: capacity,
      replace,
      requireExisting,
    });
  });
}

/** A ticket lists hosts, which know the coordinators. If none answers, the node's own map must do. */
async function coordinatorsAt(addresses: string[], security: Security): Promise<string[]> {
  const { discoverMap } = await import("../../client/connect.js");
  return discoverMap(addresses, security).then(
    ({ map }) => map.coordinators,
    (error: unknown) => (hasCode(error, "UNAVAILABLE") ? [] : Promise.reject(error)),
  );
}

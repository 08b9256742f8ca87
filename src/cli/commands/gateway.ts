import type { Command } from "commander";
import { DEFAULT_COORDINATOR, envOption, withExamples } from "../flags.js";
import { runServer, withServerFlags, type ServerFlags } from "../server.js";

interface Flags extends ServerFlags {
  coordinator: string;
  httpListen?: string;
}

export function define(command: Command): void {
  command
    .description("run a gateway, which serves clients that do not talk to the nodes")
    .addOption(
      envOption("--coordinator <host:port>", "the coordinator or a node; or several, with commas").default(DEFAULT_COORDINATOR),
    )
    .addOption(envOption("--http-listen <host:port>", "where to serve /healthz and /metrics"));
  withServerFlags(command, "127.0.0.1:7401").action(run);
  withExamples(command, "strewn gateway", "strewn gateway --coordinator store1:7400 --listen 0.0.0.0:7401 --token-file token");
}

function run(flags: Flags): Promise<void> {
  return runServer(flags, async (context) => {
    const { startGateway } = await import("../../gateway/server.js");
    const { coordinator, listen, httpListen } = flags;
    return startGateway({ ...context, coordinators: [coordinator], listen, httpListen });
  });
}

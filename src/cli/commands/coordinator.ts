import type { Command } from "commander";
import { DEFAULT_COORDINATOR, envOption, withExamples } from "../flags.js";
import { runServer, withServerFlags, type ServerFlags } from "../server.js";
import { parseDuration } from "../units.js";

interface Flags extends ServerFlags {
  dir: string;
  outAfter?: number;
}

export function define(command: Command): void {
  command
    .description("run the coordinator, which keeps the map and replaces failed nodes")
    .addOption(envOption("--dir <folder>", "where to keep the map").makeOptionMandatory())
    .addOption(
      envOption("--out-after <duration>", "rebuild a node's data once it has been silent this long (default: 10m)").argParser(
        parseDuration,
      ),
    );
  withServerFlags(command, DEFAULT_COORDINATOR).action(run);
  withExamples(
    command,
    "strewn coordinator --dir /var/lib/strewn/coordinator",
    "strewn coordinator --dir data --listen 0.0.0.0:7400 --token-file token",
  );
}

function run(flags: Flags): Promise<void> {
  return runServer(flags, async (context) => {
    const { startCoordinator } = await import("../../coordinator/server.js");
    const { dir, listen, advertise, outAfter } = flags;
    return startCoordinator({ ...context, dir, listen, advertise, outAfterMs: outAfter });
  });
}

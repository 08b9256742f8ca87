import type { Command } from "commander";
import { credentialsOf, tokenFileOption } from "../credentials.js";
import { envOption, withExamples } from "../flags.js";
import { countParser, parseDuration } from "../units.js";

interface Flags {
  nodes?: number;
  hosts?: number;
  dir: string;
  port: number;
  outAfter: number;
  tokenFile?: string;
}

export function define(command: Command): void {
  const outAfter = envOption("--out-after <duration>", "rebuild a node's data once it has been silent this long");
  command
    .description("run a whole cluster on this machine, until Ctrl-C")
    .addOption(envOption("--nodes <count>", "how many nodes (default: those in the folder, or 7)").argParser(countParser(1, 100)))
    .addOption(
      envOption("--hosts <count>", "deal the nodes into this many processes, each a zone").argParser(countParser(1, 100)),
    )
    .addOption(envOption("--dir <folder>", "where to keep the data, the logs and cluster.json").default(".strewn"))
    .addOption(
      envOption("--port <port>", "the coordinator's port; 0 takes any free one").argParser(countParser(0, 65535)).default(7400),
    )
    .addOption(outAfter.argParser(parseDuration).default(10_000, "10s"))
    .addOption(tokenFileOption())
    .action(async (flags: Flags) => {
      const { runDev } = await import("../local/dev.js");
      const { dir, nodes, hosts, port, outAfter: outAfterMs } = flags;
      await runDev({ dir, nodes, hosts, port, outAfterMs, token: credentialsOf(flags).token });
    });
  withExamples(
    command,
    "strewn dev",
    "strewn dev --nodes 8 --hosts 4",
    "strewn dev --nodes 9 --dir /tmp/nine --port 7500 --out-after 1m",
  );
}

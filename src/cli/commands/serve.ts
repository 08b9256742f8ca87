import { join, resolve } from "node:path";
import type { Command } from "commander";
import { readTicket } from "../credentials.js";
import { etcdOptions, withEtcdFlags, type EtcdFlags } from "../etcd-flags.js";
import { envOption, listOf, withExamples } from "../flags.js";
import { runServer, withPortTlsFlags, withServerFlags, type ServerFlags } from "../server.js";
import { countParser, parseDuration, parseSize } from "../units.js";
import { note } from "../view/output.js";

interface Flags extends ServerFlags, EtcdFlags {
  dir: string;
  disk: string[];
  zone?: string;
  join?: string;
  joinFile?: string;
  processes?: number;
  capacity?: number;
  replace?: string[] | true;
  outAfter?: number;
  s3Code?: string;
  s3Domain?: string;
}

export function define(command: Command): void {
  const processes = envOption("--processes <count>", "how many processes share the disks (default: one for each core, at most)");
  const outAfter = envOption("--out-after <duration>", "rebuild a node's data once it has been silent this long (default: 10m)");
  command
    .description("run all that a host needs: a node for each disk, a gateway, and on the first host the coordinator")
    .addOption(envOption("--dir <folder>", "where to keep this host's own files, on its system disk").makeOptionMandatory())
    .addOption(envOption("--disk <folders...>", "a folder on each disk; in the variable, with commas").makeOptionMandatory())
    .addOption(envOption("--join <ticket>", "join the cluster of this ticket; the first host leaves it out"))
    .addOption(envOption("--join-file <file>", "read the ticket from here, such as a copy of cluster.json").conflicts("join"))
    .addOption(envOption("--zone <zone>", "what may fail with this host, such as its rack (default: the host)"))
    .addOption(processes.argParser(countParser(1, 256)))
    .addOption(envOption("--capacity <size>", "the most to store on each disk (default: its size)").argParser(parseSize))
    .option("--replace [folders...]", "these disks, or any that have come up empty, are new ones in the place of the old")
    .addOption(outAfter.argParser(parseDuration))
    .addOption(envOption("--s3-code <code>", "the code of new buckets (default: that of new pools)"))
    .addOption(envOption("--s3-domain <name>", "take BUCKET.NAME for a bucket's host name"));
  withServerFlags(command, "0.0.0.0:7400", "the first of this host's ports; the gateway, S3 and HTTP take the next three");
  withEtcdFlags(withPortTlsFlags(command, "s3")).action(run);
  withExamples(
    command,
    "strewn serve --dir /var/lib/strewn --disk /srv/disk1 --disk /srv/disk2",
    "strewn serve --dir /var/lib/strewn --disk /srv/disk1 --disk /srv/disk2 --join strewn://SECRET@store1:7400",
  );
}

function run(flags: Flags, command: Command): Promise<void> {
  // Any user can read a process's command line.
  if (flags.join) process.title = "strewn serve";
  return runServer(flags, async (context) => {
    const { startHost } = await import("../../host/host.js");
    const { dir, listen, advertise, zone, processes, replace, logLevel } = flags;
    const host = await startHost({
      ...{ ...context, dir, listen, advertise, zone, processes, replace, logLevel },
      disks: command.getOptionValueSource("disk") === "env" ? flags.disk.flatMap(listOf) : flags.disk,
      join: flags.joinFile ? readTicket(flags.joinFile, "--join-file") : flags.join,
      joinFile: flags.joinFile,
      capacityBytes: flags.capacity,
      outAfterMs: flags.outAfter,
      etcd: etcdOptions(flags),
      s3: { code: flags.s3Code, domain: flags.s3Domain },
    });
    if (process.stderr.isTTY)
      note(`Strewn is serving. The ticket for other hosts and for clients is in ${join(resolve(dir), "cluster.json")}`);
    return host;
  });
}

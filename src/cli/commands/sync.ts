import type { Command } from "commander";
import { invalid, StrewnError } from "../../base/errors.js";
import type { DirectCluster } from "../../client/direct/direct-cluster.js";
import type { ConnectOptions } from "../../model/api.js";
import { withFailures } from "../batch.js";
import { withClientFlags, withDirectCluster, type ClientFlags } from "../client.js";
import { credentialsOf, readTicket } from "../credentials.js";
import { envOption, withExamples } from "../flags.js";
import { interruption } from "../interrupt.js";
import { parsePlaces, type Place } from "../sync/place.js";
import type { End, SyncOptions, Totals } from "../sync/sync.js";
import { report } from "../view/output.js";
import { countParser, formatCount, formatSize, plural } from "../units.js";

interface Flags extends ClientFlags, Omit<SyncOptions, "signal"> {
  toAddress?: string;
  toTicketFile?: string;
  toTokenFile?: string;
  toTls?: boolean;
  toTlsCa?: string;
  toTlsCert?: string;
  toTlsKey?: string;
}

export function define(command: Command): void {
  command
    .description("copy what has changed, between folders, pools and clusters")
    .argument("<from>", "a folder, which starts with / or ./ or ../; or POOL or POOL/PREFIX")
    .argument("<to>", "the same; what it holds under the keys of FROM is replaced")
    .option("--delete", "also delete from TO what FROM lacks")
    .option(
      "--max-delete <count>",
      "let --delete remove up to this many, even if FROM looks wrong",
      countParser(0, Number.MAX_SAFE_INTEGER),
    )
    .option("-n, --dry-run", "say what would be copied and deleted, and change nothing")
    .option("--skip-volumes", "succeed although FROM has volumes, which are never copied");
  withClientFlags(command)
    .optionsGroup("Another cluster for TO:")
    .addOption(envOption("--to-address <host:port>", "the cluster of TO: a ticket, a coordinator or a node"))
    .addOption(envOption("--to-ticket-file <file>", "read that cluster's ticket from here").conflicts("toAddress"))
    .addOption(envOption("--to-token-file <file>", "read that cluster's token from here, not from STREWN_TO_TOKEN"))
    .addOption(envOption("--to-tls", "use TLS there, and trust the system's authorities"))
    .addOption(envOption("--to-tls-ca <file>", "use TLS there, and trust this authority (PEM)"))
    .addOption(envOption("--to-tls-cert <file>", "our own certificate there (PEM)"))
    .addOption(envOption("--to-tls-key <file>", "that certificate's private key (PEM)"))
    .optionsGroup("Options:")
    .action(run);
  withExamples(
    command,
    "strewn sync ~/Pictures default/photos",
    "strewn sync default /mnt/backup/default --delete --dry-run",
    "strewn sync old new",
    "strewn sync photos photos --to-ticket-file backup.ticket",
  );
}

async function run(fromText: string, toText: string, flags: Flags, command: Command): Promise<void> {
  // A variable may be set for other commands, whose TO is a pool.
  const isToPool = ["toAddress", "toTicketFile"].some((name) => command.getOptionValueSource(name) === "cli");
  const [from, to] = parsePlaces(fromText, toText, isToPool);
  const toAddress = flags.toTicketFile === undefined ? flags.toAddress : readTicket(flags.toTicketFile, "--to-ticket-file");
  if (toAddress?.trim() === "") throw invalid("--to-address is empty; give the ticket or address of the cluster of TO");
  if (flags.maxDelete !== undefined && !flags.delete) throw invalid("--max-delete limits --delete; give both, or neither");
  if (to.kind === "folder" && isToPool) throw invalid("TO is a folder; give the cluster of FROM as --address");
  // Else a sync that was meant for another cluster would write to this one.
  if (to.kind === "pool" && toAddress === undefined && hasToCredentials(flags))
    throw invalid("TO has a token or TLS settings of its own, but no address; give --to-address or STREWN_TO_ADDRESS");
  const { sync } = await import("../sync/sync.js");
  const totals = await withEnd(from, flags, (fromEnd) => {
    const syncTo = (toEnd: End): Promise<Totals> => sync(fromEnd, toEnd, { ...flags, signal: interruption() });
    if (to.kind === "folder") return syncTo(to);
    if (toAddress !== undefined) return withOtherCluster(toAddress, flags, (cluster) => syncTo({ ...to, cluster }));
    return fromEnd.kind === "pool" ? syncTo({ ...to, cluster: fromEnd.cluster }) : withEnd(to, flags, syncTo);
  });
  report(flags, totals, describe);
}

/** A gateway would hide the S3 attributes, so this talks to the nodes. */
function withEnd<T>(place: Place, flags: Flags, task: (end: End) => Promise<T>): Promise<T> {
  return place.kind === "folder" ? task(place) : withDirectCluster(flags, (cluster) => task({ ...place, cluster }));
}

async function withOtherCluster<T>(address: string, flags: Flags, task: (cluster: DirectCluster) => Promise<T>): Promise<T> {
  const { connectDirect } = await import("../../client/connect.js");
  let cluster: DirectCluster;
  try {
    cluster = await connectDirect(address, { ...toCredentials(flags), timeoutMs: flags.timeout });
  } catch (error) {
    if (!(error instanceof StrewnError)) throw error;
    const message = error.message
      .replace(/--(?=token-file|ticket-file|tls|address)/g, "--to-")
      .replace(/STREWN_(?=TOKEN)/g, "STREWN_TO_");
    throw new StrewnError(error.code, `the cluster of TO: ${message}`);
  }
  return task(cluster).finally(() => cluster.close());
}

function hasToCredentials({ toTokenFile, toTls, toTlsCa, toTlsCert, toTlsKey }: Flags): boolean {
  return [process.env.STREWN_TO_TOKEN, toTokenFile, toTls, toTlsCa, toTlsCert, toTlsKey].some(Boolean);
}

/** The other cluster is never sent this one's token. */
function toCredentials({ toTokenFile, toTls, toTlsCa, toTlsCert, toTlsKey }: Flags): ConnectOptions {
  const { tls, token } = credentialsOf({
    tokenFile: toTokenFile,
    tls: toTls,
    tlsCa: toTlsCa,
    tlsCert: toTlsCert,
    tlsKey: toTlsKey,
  });
  return { tls, token: toTokenFile === undefined ? process.env.STREWN_TO_TOKEN?.trim() : token };
}

function describe({ copied, bytes, unchanged, deleted, extra, leftOut, failed, dryRun }: Totals): string {
  const parts = [
    `${dryRun ? "would copy" : "copied"} ${plural(copied, "key")} (${formatSize(bytes)})`,
    deleted > 0 && `${dryRun ? "would delete" : "deleted"} ${formatCount(deleted)}`,
    `${formatCount(unchanged)} unchanged`,
    extra > 0 && `${formatCount(extra)} only in TO`,
    leftOut > 0 && `${formatCount(leftOut)} left out`,
  ];
  return withFailures(parts.filter(Boolean).join(", "), failed);
}

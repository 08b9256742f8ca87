import { InvalidArgumentError, Option, type Command } from "commander";
import { hasCode, invalid, messageOf, StrewnError } from "../../base/errors.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { interruption } from "../interrupt.js";
import { Load, type LoadReport } from "../load.js";
import { fail, note, report } from "../view/output.js";
import { timeLeft } from "../view/progress.js";
import { table } from "../view/table.js";
import { bar, showing } from "../view/terminal.js";
import { countParser, formatCount, formatDuration, formatSize, parseSize, parseTimer, plural } from "../units.js";

const IN_FLIGHT_BYTES_MAX = 1 << 30;
const DEFAULT_KEYS = { bytes: 1 << 30, most: 100_000 };
const FILL = { bytes: 256 << 20, most: 1000 };
const CLEAN_UP_MS_MAX = 120_000;

interface Flags extends ClientFlags {
  pool: string;
  size: number;
  depth: number;
  readShare: number;
  duration: number;
  keys?: number;
}

export function define(command: Command): void {
  command
    .description("measure the rate and latency of puts and gets")
    .option("--pool <name>", "where to put the objects, which are deleted afterwards", "default")
    .addOption(new Option("--size <size>", "each object's size").argParser(parseSize).default(16 << 10, "16KiB"))
    .option("--depth <count>", "how many calls are in flight", countParser(1, 4096), 16)
    .addOption(new Option("--read-share <share>", "how many of the calls are gets").argParser(parseShare).default(0.5, "50%"))
    .addOption(new Option("--duration <duration>", "how long to measure").argParser(parseTimer).default(10_000, "10s"))
    .option(
      "--keys <count>",
      "how many keys to use (default: 1GiB's worth, up to 100,000; fewer for gets alone)",
      countParser(1, 10_000_000),
    );
  withClientFlags(command).action(run);
  withExamples(
    command,
    "strewn bench",
    "strewn bench --size 4MiB --read-share 0",
    "strewn bench --depth 1 --read-share 100% --json",
  );
}

/** `70%`, `70` and `0.7` are the same. `1` is all. */
function parseShare(text: string): number {
  const [, digits, sign] = /^(\d*\.?\d+)\s*(%)?$/.exec(text.trim()) ?? [];
  const share = Number(digits) / (sign || Number(digits) > 1 ? 100 : 1);
  if (share <= 1) return share;
  throw new InvalidArgumentError("Write a share from 0% to 100%.");
}

async function run(flags: Flags): Promise<void> {
  const { pool, size, depth, readShare, duration: durationMs } = flags;
  if (size * depth > IN_FLIGHT_BYTES_MAX)
    throw invalid("--size times --depth is held in memory, and may be 1 GiB at most; lower one");
  const worthOf = ({ bytes, most }: typeof FILL): number => Math.max(depth, Math.min(most, Math.floor(bytes / size)));
  const keys = flags.keys ?? worthOf(readShare === 1 ? FILL : DEFAULT_KEYS);
  await withCluster(flags, async (cluster) => {
    const signal = interruption(CLEAN_UP_MS_MAX);
    const load = new Load(cluster.pool(pool), { size, depth, keys, signal });
    try {
      const filled = readShare === 0 ? 0 : readShare === 1 ? keys : Math.min(keys, worthOf(FILL));
      await showing(
        () => `${bar(load.calls / filled)} storing objects to get`,
        () => load.fill(filled),
      );
      const measured = await measure(load, readShare, durationMs);
      if (!signal.aborted) report(flags, { pool, size, depth, readShare, keys, ...measured }, () => describe(measured, flags));
      const errors = measured.put.errors + measured.get.errors;
      if (errors > 0) fail(new StrewnError("UNAVAILABLE", `${plural(errors, "call")} failed; the first: ${measured.firstError}`));
    } finally {
      await cleanUp(load, pool);
    }
  });
}

function measure(load: Load, readShare: number, durationMs: number): Promise<LoadReport> {
  const [startedAt, callsBefore] = [performance.now(), load.calls];
  const line = (): string => {
    const elapsedMs = performance.now() - startedAt;
    const rate = formatCount((1000 * (load.calls - callsBefore)) / elapsedMs);
    return `${bar(elapsedMs / durationMs)} ${rate} calls/s  ${timeLeft(Math.max(1, durationMs - elapsedMs))}`;
  };
  return showing(line, () => load.run({ readShare, durationMs }));
}

async function cleanUp(load: Load, pool: string): Promise<void> {
  await showing(
    () => "deleting the objects",
    () => load.cleanUp(),
  ).catch((error: unknown) => {
    if (hasCode(error, "POOL_NOT_FOUND")) return;
    note(`strewn: some objects are left (${messageOf(error)}); delete them with "strewn rm -r ${pool}/${load.prefix}"`);
    process.exitCode ||= 1;
  });
}

function describe(measured: LoadReport, { pool, size, depth }: Flags): string[] {
  const rows = (["put", "get"] as const).flatMap((name) => {
    const { count, perSecond, bytesPerSecond, latencyMs } = measured[name];
    const latencies = Object.values(latencyMs).map(formatDuration);
    const rate = perSecond < 100 ? perSecond.toFixed(1) : formatCount(perSecond);
    return count > 0 ? [[name, formatCount(count), rate, `${formatSize(bytesPerSecond)}/s`, ...latencies]] : [];
  });
  const heading = ["", "CALLS", "PER SECOND", "RATE", "MEAN", "P50", "P90", "P99", "P99.9", "MAX"];
  return [
    `pool ${pool}, objects of ${formatSize(size)}, ${depth} in flight, for ${formatDuration(measured.elapsedMs)}`,
    ...table([heading, ...rows], { right: [1, 2, 3, 4, 5, 6, 7, 8, 9] }),
  ];
}

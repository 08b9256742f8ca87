import { Option, type Command } from "commander";
import type { Settings } from "../../base/admin-types.js";
import { withClientFlags, withCluster, type ClientFlags } from "../client.js";
import { withExamples } from "../flags.js";
import { report } from "../view/output.js";
import { table } from "../view/table.js";
import { countParser, formatDuration, formatSize, parseDuration, parseRate } from "../units.js";

interface Setting {
  flags: string;
  meaning: string;
  parse(text: string): number;
  format(value: number): string;
}

const SETTINGS: Record<keyof Settings, Setting> = {
  rebuildBytesPerSecond: {
    flags: "--rebuild-rate <size>",
    meaning: "what each node may read plus write for rebuilds; 0 is no limit",
    parse: (text) => (/^(unlimited|none)$/i.test(text) ? 0 : parseRate(text)),
    format: (value) => (value === 0 ? "unlimited" : `${formatSize(value)}/s`),
  },
  rebuildParallelism: {
    flags: "--rebuild-parallelism <count>",
    meaning: "how many MiB of pages each node rebuilds at once",
    parse: countParser(1, 256),
    format: String,
  },
  scrubIntervalMs: {
    flags: "--scrub-interval <duration>",
    meaning: "how often every page is checked; 0 is never",
    parse: (text) => (/^(never|off)$/i.test(text) ? 0 : parseDuration(text)),
    format: (value) => (value === 0 ? "never" : formatDuration(value)),
  },
  graceMs: {
    flags: "--grace <duration>",
    meaning: "how long a replaced object stays, for its readers",
    parse: parseDuration,
    format: formatDuration,
  },
  uploadExpiryMs: {
    flags: "--upload-expiry <duration>",
    meaning: "when a silent upload counts as abandoned",
    parse: parseDuration,
    format: formatDuration,
  },
};

const OPTIONS = (Object.keys(SETTINGS) as (keyof Settings)[]).map((name) => {
  const { flags, meaning, parse } = SETTINGS[name];
  return { name, option: new Option(flags, meaning).argParser(parse) };
});

export function define(command: Command): void {
  command.description("show the cluster's settings, or change them while it runs");
  for (const { option } of OPTIONS) command.addOption(option);
  withClientFlags(command).action(run);
  withExamples(command, "strewn config", "strewn config --rebuild-rate 50MiB/s --rebuild-parallelism 2");
}

async function run(flags: ClientFlags & Record<string, unknown>): Promise<void> {
  const given = OPTIONS.map(({ name, option }) => [name, flags[option.attributeName()]]).filter(
    ([, value]) => value !== undefined,
  );
  // A status needs no coordinator.
  const settings = await withCluster(flags, async (cluster) =>
    given.length > 0 ? cluster.configure(Object.fromEntries(given)) : (await cluster.status()).settings,
  );
  const rows = OPTIONS.map(({ name, option }) => [
    `--${option.name()}`,
    SETTINGS[name].format(settings[name]),
    option.description,
  ]);
  report(flags, settings, () => table(rows));
}

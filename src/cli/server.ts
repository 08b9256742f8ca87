// What the commands that run a server share.

import type { Command } from "commander";
import { exitOnBrokenInvariant } from "../base/invariant.js";
import type { Log } from "../base/job.js";
import { tuneForServing } from "../base/runtime.js";
import type { Security } from "../rpc/security.js";
import type { RunningServer } from "../rpc/server.js";
import { credentialsOf, withCredentialFlags, type CredentialFlags } from "./credentials.js";
import { envOption } from "./flags.js";
import { durabilityWarning } from "./platform.js";
import { EXIT_FAILURE, fail } from "./view/output.js";

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];
const STOP_MS_MAX = 10_000;
const UNWRITTEN_LOG_BYTES_MAX = 1 << 20;

export interface ServerFlags extends CredentialFlags {
  /** Only a server that keeps data has one. */
  dir?: string;
  listen: string;
  advertise?: string;
  mutualTls?: boolean;
  insecure?: boolean;
  logLevel: string;
}

/** The fields of the log line "serving". */
export interface Serving {
  address: string;
  name?: string;
  http?: string;
  s3?: string;
}

/** Call it after the command's own options. */
export function withServerFlags(command: Command, defaultListen: string): Command {
  command
    .addOption(envOption("--listen <host:port>", "where to serve gRPC; port 0 takes any free one").default(defaultListen))
    .addOption(envOption("--advertise <host[:port]>", "where others reach this server, if not at --listen"))
    .addOption(envOption("--log-level <level>", "the least that is logged").choices(LOG_LEVELS).default("info"))
    .optionsGroup("Security:");
  return withCredentialFlags(command)
    .addOption(envOption("--mutual-tls", "demand a client certificate signed by --tls-ca"))
    .addOption(envOption("--insecure", "serve other machines without a token"))
    .optionsGroup("Options:");
}

/** Starts a server, logs "serving" on standard output, and ends the process on SIGTERM or SIGINT. */
export async function runServer(
  flags: ServerFlags,
  start: (context: { security: Security; log: Log }) => Promise<RunningServer & Serving>,
): Promise<void> {
  // Storage is safe against a crash, so a server that does not serve yet has nothing to finish.
  let stop = (): void => process.exit(0);
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => stop());
  tuneForServing();
  try {
    const security = { ...credentialsOf(flags), mutualTls: flags.mutualTls, insecure: flags.insecure };
    const { pino, destination } = await import("pino").then((module) => module.default);
    // A log on a full disk must not end the server. Only a write that is not dropped tries the disk again.
    const output = destination({ fd: 1, sync: true, maxLength: UNWRITTEN_LOG_BYTES_MAX });
    output.on("error", () => undefined).on("drop", () => output.write(""));
    const log = pino({ level: flags.logLevel }, output);
    exitOnBrokenInvariant(log);
    const warning = flags.dir !== undefined && durabilityWarning();
    if (warning) log.warn({}, warning);
    const server = await start({ security, log });
    stop = () => {
      stop = () => undefined;
      void stopAndExit(server, log);
    };
    const { address, name, http, s3 } = server;
    log.info({ address, name, http, s3 }, "serving");
    // `strewn dev` waits for this.
    process.send?.({ address, name, http, s3 }, () => undefined);
  } catch (error) {
    fail(error);
    process.exit();
  }
}

async function stopAndExit(server: RunningServer, log: Log): Promise<void> {
  const giveUp = (err: unknown): never => {
    log.error({ err }, "the server did not stop cleanly");
    process.exit(EXIT_FAILURE);
  };
  setTimeout(() => giveUp(new Error("it took too long")), STOP_MS_MAX);
  await server.stop().catch(giveUp);
  log.info({}, "stopped");
  process.exit(0);
}

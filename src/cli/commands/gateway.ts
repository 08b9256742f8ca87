import type { Command } from "commander";
import { invalid } from "../../base/errors.js";
import type { GatewayOptions } from "../../gateway/server.js";
import { DEFAULT_COORDINATOR, envOption, withExamples } from "../flags.js";
import { runServer, withPortTlsFlags, withServerFlags, withTicket, type ServerFlags } from "../server.js";

interface Flags extends ServerFlags {
  coordinator: string;
  httpListen?: string;
  s3Listen?: string;
  s3Code?: string;
  s3Domain?: string;
}

export function define(command: Command): void {
  command
    .description("run a gateway, which serves clients that do not talk to the nodes")
    .addOption(
      envOption("--coordinator <host:port>", "a ticket, the coordinator or a node; or several, with commas").default(
        DEFAULT_COORDINATOR,
      ),
    )
    .addOption(envOption("--http-listen <host:port>", "serve /healthz and /metrics here"))
    .addOption(envOption("--s3-listen <host:port>", "serve the S3 API here"))
    .addOption(envOption("--s3-code <code>", "the code of new buckets (default: 4+2, or what fits)"))
    .addOption(envOption("--s3-domain <name>", "take BUCKET.NAME for a bucket's host name"))
    .addHelpText("after", "\nSTREWN_S3_ACCESS_KEY and STREWN_S3_SECRET_KEY set an S3 key that reads and writes all buckets.");
  withPortTlsFlags(withServerFlags(command, "127.0.0.1:7401"), "s3").action(run);
  withExamples(
    command,
    "strewn gateway --s3-listen 127.0.0.1:7402",
    "strewn gateway --coordinator store1:7400 --listen 0.0.0.0:7401 --token-file token",
  );
}

function run(flags: Flags): Promise<void> {
  return runServer(flags, async (context) => {
    const { startGateway } = await import("../../gateway/server.js");
    const { listen, httpListen } = flags;
    const { addresses: coordinators, security } = await withTicket(flags, context.security);
    return startGateway({ ...context, security, coordinators, listen, httpListen, s3: s3Options(flags) });
  });
}

function s3Options({ s3Listen, s3Code, s3Domain }: Flags): GatewayOptions["s3"] {
  if (!s3Listen && (s3Code || s3Domain)) throw invalid(`${s3Code ? "--s3-code" : "--s3-domain"} needs --s3-listen`);
  if (!s3Listen) return undefined;
  const { STREWN_S3_ACCESS_KEY: accessKey, STREWN_S3_SECRET_KEY: secretKey } = process.env;
  if (!accessKey !== !secretKey) throw invalid("STREWN_S3_ACCESS_KEY and STREWN_S3_SECRET_KEY go together; set both");
  const staticKey = accessKey && secretKey ? { accessKey, secretKey } : undefined;
  return { listen: s3Listen, code: s3Code, domain: s3Domain, staticKey };
}

import { readFileSync } from "node:fs";
import type { Command, Option } from "commander";
import { invalid, messageOf } from "../base/errors.js";
import type { TlsOptions } from "../base/tls-options.js";
import { envOption } from "./flags.js";

/** What else may be in a file that is given for a token's. */
const MISTAKEN_FILES: [RegExp, string][] = [
  [/-----BEGIN /, "a certificate or a key, not a token; that goes with --tls-ca, --tls-cert or --tls-key"],
  [/strewn:\/\//, "a ticket, not a token; give it as --ticket-file, or to a new host as --join-file"],
  [/^(export +)?STREWN_TOKEN=/, "a variable's assignment; leave only the token in it"],
];

export interface CredentialFlags {
  tokenFile?: string;
  tls?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
}

export function tokenFileOption(): Option {
  return envOption("--token-file <file>", "read the cluster's token from here, not from STREWN_TOKEN");
}

export function withCredentialFlags(command: Command): Command {
  return command
    .addOption(tokenFileOption())
    .addOption(envOption("--tls-ca <file>", "use TLS, and trust this authority (PEM)"))
    .addOption(envOption("--tls-cert <file>", "our own certificate (PEM)"))
    .addOption(envOption("--tls-key <file>", "that certificate's private key (PEM)"));
}

export function credentialsOf(flags: CredentialFlags): { token?: string; tls?: TlsOptions } {
  const token = flags.tokenFile === undefined ? process.env.STREWN_TOKEN?.trim() : readToken(flags.tokenFile);
  if (token === "") throw invalid("STREWN_TOKEN holds only spaces; set it to the token, or unset it");
  if (!flags.tlsCert !== !flags.tlsKey) throw invalid("--tls-cert and --tls-key go together; give both");
  const [ca, cert, key] = [
    readPem(flags.tlsCa, "--tls-ca"),
    readPem(flags.tlsCert, "--tls-cert"),
    readPem(flags.tlsKey, "--tls-key"),
  ];
  return { token, tls: flags.tls || ca || cert ? { ca, cert, key } : undefined };
}

function readToken(path: string): string {
  const token = readText(path, "--token-file").trim();
  if (token === "") throw invalid(`the token file ${path} is empty; put the token in it`);
  const mistaken = MISTAKEN_FILES.find(([pattern]) => pattern.test(token))?.[1];
  if (mistaken) throw invalid(`the token file ${path} holds ${mistaken}`);
  if (/\s/.test(token)) throw invalid(`the token file ${path} holds more than one word; leave only the token in it`);
  return token;
}

/** From a file that holds only a ticket, or from a host's cluster.json. */
export function readTicket(path: string, flag: string): string {
  const ticket = /strewn:\/\/[^\s"']+/i.exec(readText(path, flag))?.[0];
  if (!ticket) throw invalid(`${flag} ${path} holds no ticket; give the cluster.json in the --dir of "strewn serve", or a copy`);
  return ticket;
}

export function readPem(path: string | undefined, flag: string): string | undefined {
  if (path === undefined) return undefined;
  const text = readText(path, flag);
  if (!text.includes("-----BEGIN ")) throw invalid(`${flag} ${path} is not in PEM; it should have a line "-----BEGIN ..."`);
  return text.replace(/\r\n?/g, "\n");
}

/** UTF-8, or the UTF-16 that PowerShell and Notepad write, with or without a byte-order mark. The text itself is ASCII. */
function readText(path: string, flag: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw invalid(`cannot read ${flag}: ${messageOf(error)}`);
  }
  const encoding = bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : "utf-8";
  // `copy` on Windows ends a text file with Ctrl-Z.
  return new TextDecoder(encoding).decode(bytes).replaceAll("\x1a", "");
}

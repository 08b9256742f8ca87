import { readFileSync } from "node:fs";
import type { Command, Option } from "commander";
import { invalid, messageOf } from "../base/errors.js";
import type { TlsOptions } from "../base/tls-options.js";
import { envOption } from "./flags.js";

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
  if (/\s/.test(token)) throw invalid(`the token file ${path} holds more than one word; leave only the token in it`);
  return token;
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

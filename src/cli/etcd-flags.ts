import type { Command } from "commander";
import type { EtcdOptions } from "../coordinator/etcd/client.js";
import { readPem } from "./credentials.js";
import { checkNeeds, envOption, listOf } from "./flags.js";

export interface EtcdFlags {
  etcd?: string;
  etcdPrefix?: string;
  etcdCa?: string;
  etcdCert?: string;
  etcdKey?: string;
}

export function withEtcdFlags(command: Command): Command {
  return command
    .optionsGroup("Several coordinators:")
    .addOption(envOption("--etcd <urls>", "keep the map in etcd: its members' URLs, with commas"))
    .addOption(envOption("--etcd-prefix <prefix>", "what this cluster's keys start with (default: /strewn)"))
    .addOption(envOption("--etcd-ca <file>", "the authority to trust for etcd (PEM)"))
    .addOption(envOption("--etcd-cert <file>", "our client certificate for etcd (PEM)"))
    .addOption(envOption("--etcd-key <file>", "that certificate's private key (PEM)"))
    .optionsGroup("Options:");
}

export function etcdOptions(flags: EtcdFlags): EtcdOptions | undefined {
  checkNeeds(flags, [
    ["etcdPrefix", "etcd"],
    ["etcdCa", "etcd"],
    ["etcdCert", "etcd"],
    ["etcdCert", "etcdKey"],
    ["etcdKey", "etcdCert"],
  ]);
  const { etcd, etcdPrefix, etcdCa, etcdCert, etcdKey } = flags;
  if (!etcd) return undefined;
  const tls = { ca: readPem(etcdCa, "--etcd-ca"), cert: readPem(etcdCert, "--etcd-cert"), key: readPem(etcdKey, "--etcd-key") };
  return { urls: listOf(etcd), prefix: etcdPrefix, tls };
}

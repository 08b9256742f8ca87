// The files that tell Linux how to look a name up. They are read anew each time, as the C library does.

import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { hostname } from "node:os";

export interface SystemFiles {
  hosts: string;
  resolvConf: string;
  nsswitchConf: string;
}

/** Synchronous, since these few lines must not wait for a thread behind a slow disk. */
export function readSystemFiles(): SystemFiles {
  const read = (path: string): string => {
    try {
      return readFileSync(path, "latin1");
    } catch {
      return "";
    }
  };
  return { hosts: read("/etc/hosts"), resolvConf: read("/etc/resolv.conf"), nsswitchConf: read("/etc/nsswitch.conf") };
}

/** The name is in lower case. */
export function addressesInHosts({ hosts }: SystemFiles, name: string): string[] {
  // The file may be a block list with a hundred thousand lines.
  const lines = hosts.split("\n").filter((line) => line.toLowerCase().includes(name));
  const entries = lines.map((line) => wordsOf(line.toLowerCase()));
  return entries.filter(([address, ...names]) => isIP(address) && names.includes(name)).map(([address]) => address);
}

/** The full names to ask DNS for, in the order of resolv.conf(5). */
export function searchList({ resolvConf }: SystemFiles, name: string, env = process.env): string[] {
  if (name.endsWith(".")) return [name.slice(0, -1)];
  const lines = resolvConf.split("\n").map(wordsOf);
  const listed = lines.findLast(([keyword]) => keyword === "search" || keyword === "domain")?.slice(1);
  const domains = env.LOCALDOMAIN === undefined ? (listed ?? [hostname().replace(/^[^.]*/, "")]) : wordsOf(env.LOCALDOMAIN);
  const options = [...lines.filter(([keyword]) => keyword === "options").flat(), ...wordsOf(env.RES_OPTIONS ?? "")];
  const dotsMin = Number(options.findLast((option) => /^ndots:\d+$/.test(option))?.slice("ndots:".length) ?? 1);
  const searched = domains.map((domain) => `${name}.${domain.replace(/^\./, "")}`.replace(/\.$/, ""));
  return [...new Set(name.split(".").length > dotsMin ? [name, ...searched] : [...searched, name])];
}

/** Where the system finds names, such as "files", "dns" and "mdns4_minimal". */
export function nameSources({ nsswitchConf }: SystemFiles): string[] {
  const line = /^\s*hosts\s*:(.*)/m.exec(nsswitchConf)?.[1] ?? "files dns";
  return wordsOf(line.replace(/\[.*?\]/g, " "));
}

/** Whether DNS is the first of the sources, after /etc/hosts, that is likely to know the name. */
export function startsWithDns(sources: string[], name: string): boolean {
  const isMulticast = /^[^.]+\.local\.?$/.test(name);
  const first = sources.find((source) => {
    if (source.startsWith("mdns")) return isMulticast;
    if (source === "myhostname") return name === hostname().toLowerCase();
    return source !== "files" && source !== "mymachines";
  });
  // systemd's resolver asks DNS, or by multicast.
  return first === "dns" || (first === "resolve" && !isMulticast);
}

function wordsOf(line: string): string[] {
  return line.replace(/[#;].*/, "").match(/\S+/g) ?? [];
}

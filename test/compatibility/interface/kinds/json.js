// What each command prints with --json, and its exit code.

import { shapeOf } from "./shape.js";

/**
 * Each run is a name for its facts, and the rest of its command line. Words in brackets are only part of the name. A run
 * with "(fails" in its name may fail. They run in this order, and `running.js` says what the cluster is like at each stage.
 */
export const RUNS = {
  healthy: [
    ["config", "--scrub-interval 0"],
    ["pool create", "default --code 2+1"],
    ["pool ls"],
    ["pool set", "default --page-quorum 2"],
    ["pool create (to be renamed)", "spare --code 2+1"],
    ["pool rename", "spare other"],
    ["pool rm (renamed)", "other"],
    ["maintenance", "node1 --force"],
    ["maintenance --end", "node1"],
    ["forget (fails: not out)", "node1"],
    ["replace (fails: not under serve)", "node1"],
    ["takeover (fails: not under serve)", "node1"],
    ["rotate-secret (fails: not under serve)"],
    ["upgrade"],
    ["ls (pools)"],
    ["put", "default/key files/small -m owner=ops"],
    ["put -r", "default/folder files"],
    ["stat", "default/key"],
    ["ls", "default"],
    ["locate", "default/key"],
    ["get", "default/key copy"],
    ["get -r", "default/folder copies"],
    ["sync", "./files pool:default/synced"],
    ["du", "default"],
    ["stat (fails: no key)", "default/absent"],
    ["stat (fails: no pool)", "absent/key"],
    ["stat (fails: bad argument)", "default"],
    ["put --if-absent (fails: the key exists)", "default/key files/small"],
    ["pool create (fails: the name is taken)", "default --code x3"],
    ["pool rm (fails: not empty)", "default"],
    ["rm", "default/key"],
    ["volume create", "default/disk --size 1MiB"],
    ["volume import", "default/disk files/small"],
    ["volume export", "default/disk image"],
    ["volume ls", "default"],
    ["volume rm", "default/disk"],
    ["key create", "site --read-only --bucket default"],
    ["key ls"],
    ["key rm", ({ printed }) => printed["key create"].accessKey],
    ["bench", "--duration 50ms --depth 1 --keys 1"],
    ["plan", "--nodes 4 --code x3,4+2 --layout shifted"],
    ["plan --arrays", "--nodes 6 --zones 3"],
    ["pool rm", "default --force"],
  ],
  rotten: [
    ["scrub (fails: a key is lost)", "rotten"],
    ["drain", ({ cluster }) => `${cluster.bystander} --no-wait`],
  ],
  draining: [["status"]],
  withoutQuorum: [["salvage", "rotten --dry-run"]],
  stopped: [["status (fails: no cluster)"]],
};

/** The command line's start, such as "strewn put -r". */
export function commandOf([name]) {
  return `strewn ${name.replace(/ \(.*/, "")}`;
}

export function isRunOf(command, run) {
  return `${commandOf(run)} `.startsWith(`${command} `);
}

export async function jsonFacts(cluster, runs) {
  const facts = [];
  const printed = {};
  for (const [name, rest = ""] of runs) {
    const line = `${commandOf([name])} ${typeof rest === "function" ? rest({ cluster, printed }) : rest} --json`;
    const { code, stdout, stderr } = await cluster.run(line.split(/ +/).slice(1)).ended;
    if (code !== 0 && !name.includes("(fails")) throw new Error(`"${line}" has failed with ${code}: ${stderr}`);
    facts.push(`${name} exits with ${code}`);
    if (stdout) facts.push(...shapeOf((printed[name] = JSON.parse(stdout))).map((fact) => `${name} ${fact}`));
    if (code === 0) continue;
    const failure = JSON.parse(stderr.split("\n").find((text) => text.startsWith("{")) ?? "null");
    facts.push(...[...shapeOf(failure), `.error.code is "${failure?.error?.code}"`].map((fact) => `${name} stderr ${fact}`));
  }
  return facts.map((fact) => `json ${fact}`);
}

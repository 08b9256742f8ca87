// Small interfaces, changed in one way at a time: the check must tell a break from an addition.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { Command } from "commander";
import { scratch } from "../../cli/support.js";
import { programFacts } from "./kinds/cli.js";
import { composeFacts } from "./kinds/compose.js";
import { metricFacts } from "./kinds/metric.js";
import { protoFacts } from "./kinds/proto.js";
import { typeFacts } from "./kinds/sdk.js";
import { shapeOf } from "./kinds/shape.js";
import { Snapshots } from "./snapshot.js";

function releasedWith(t, facts, renames = {}) {
  const folder = scratch(t, { "released/1.0.0.txt": facts.join("\n"), "unreleased.txt": "" });
  return Object.assign(new Snapshots(folder, renames), { read: (name) => readFileSync(join(folder, name), "utf8") });
}

/** Each change replaces a piece of the source. A break names a fact that must be reported. */
function changing(kind, source, extract, { breaks, additions }) {
  const prepare = (t, from, to) => {
    assert.ok(source.includes(from));
    return [releasedWith(t, extract(source, t)), extract(source.replace(from, to), t)];
  };
  describe(kind, () => {
    for (const [from, to, fact] of breaks) {
      test(`a break: ${from} becomes ${to || "nothing"}`, (t) => {
        const [snapshots, facts] = prepare(t, from, to);
        const namesIt = ({ message }) => message.startsWith("A released interface is broken") && message.includes(fact);
        assert.throws(() => snapshots.check(facts, [kind]), namesIt);
        assert.throws(() => snapshots.update(facts), namesIt);
        assert.throws(() => snapshots.freeze(facts, "1.1.0"), namesIt);
      });
    }
    for (const [from, to] of additions) {
      test(`an addition: ${from} becomes ${to.replace("\n", " ")}`, (t) => {
        const [snapshots, facts] = prepare(t, from, to);
        assert.throws(() => snapshots.check(facts, [kind]), /Not in unreleased.txt[^]*npm run interface/);
        snapshots.update(facts);
        snapshots.check(facts, [kind]);
      });
    }
  });
}

changing(
  "proto",
  'syntax = "proto3"; package p; message M { uint32 size = 1; } service S { rpc Get(M) returns (stream M); }',
  (source, t) => protoFacts(scratch(t, { "proto/p.proto": source })),
  {
    breaks: [
      ...["", "uint64 size = 1;", "uint32 size = 2;", "uint32 length = 1;", "repeated uint32 size = 1;"].map((to) => [
        "uint32 size = 1;",
        to,
        "p.M.size = 1 uint32",
      ]),
      ["stream M", "M", "p.S.Get takes p.M, returns stream p.M"],
    ],
    additions: [["= 1;", "= 1; string name = 2;"]],
  },
);

changing(
  "sdk",
  `export type Code = "A" | "B";
   export interface Options { limit?: number; onStep?: (step: number) => void }
   export interface Info { size: number; code: Code }
   export interface Pool { get(key: string | number, options?: Options): Promise<Info> }
   export declare function open(name: string): Pool;`,
  (source, t) => typeFacts(join(scratch(t, { "index.d.ts": source }), "index.d.ts"), { lib: ["lib.es5.d.ts"], types: [] }),
  {
    breaks: [
      [' | "B"', ' | "C"', 'Code may be "B"'],
      ["limit?: number;", "", "Pool.get(2).limit accepts number"],
      ["limit?:", "limit:", "Options requires limit"],
      ["limit?:", "mode: string; limit?:", "Pool.get(2) requires mode"],
      ["options?:", "options:", "Pool.get requires parameter 2"],
      ["string | number", "string", "Pool.get(1) accepts number"],
      ["step: number", "step: number | string", "onStep(1) is number"],
      ["size: number", "size?: number", "Info.size is number"],
      ["Promise<Info>", "Info", "Pool.get() is Promise<Info>"],
      ["function open", "function connect", "open is function"],
    ],
    additions: [
      [' | "B"', ' | "B" | "C"'],
      ["limit?:", "mode?: string; limit?:"],
      ["limit?:", "retry?: { times: number }; limit?:"],
      ["options?: Options", "options?: Options & { fast?: boolean }"],
      ["size: number", "level: number; size: number"],
      ["name: string", "name: string | string[]"],
      ["name: string", "name?: string"],
      ["Promise<Info> }", "Promise<More> } export interface More extends Info { level: number }"],
    ],
  },
);

function program(source) {
  const { usage, flags, required } = JSON.parse(source);
  const root = new Command("tool");
  const command = root.command(usage);
  for (const [flag, value, variable] of flags) command.addOption(command.createOption(flag).default(value).env(variable));
  for (const flag of required) command.requiredOption(flag);
  return root;
}

changing(
  "cli",
  '{ "usage": "put <key> [file]", "flags": [["-d, --depth <n>", 16, "DEPTH"]], "required": ["--dir <d>"] }',
  (source) => programFacts(program(source)),
  {
    breaks: [
      ["put", "store", "tool put is a command"],
      ["[file]", "<file>", "tool put requires argument 2"],
      ["-d, ", "", "--depth is also -d"],
      ["--depth <n>", "--depth", "--depth accepts a value"],
      ["16", "32", "--depth defaults to 16"],
      ["DEPTH", "WIDTH", "--depth is also DEPTH"],
      ['"--dir <d>"', '"--dir <d>", "--zone <z>"', "tool put requires --zone"],
    ],
    additions: [
      ["<key>", "[key]"],
      ['"DEPTH"]', '"DEPTH"], ["--fast"]'],
    ],
  },
);

changing("json", '{ "nodes": [{ "slots": 1 }] }', (source) => shapeOf(JSON.parse(source)).map((fact) => `json ${fact}`), {
  breaks: ['"slots": "1"', '"slots": null', '"seats": 1'].map((to) => ['"slots": 1', to, ".nodes[].slots is number"]),
  additions: [['"slots": 1', '"slots": 1, "level": 2']],
});

changing("metric", '# TYPE strewn_calls gauge\nstrewn_calls{lane="short"} 1\n', (source) => metricFacts("gateway", source), {
  breaks: [
    ["gauge", "counter", "strewn_calls is a gauge"],
    ["lane=", 'pool="a",lane=', "strewn_calls has the labels {lane}"],
    ["short", "brief", 'strewn_calls has lane="short"'],
  ],
  additions: [["} 1", '} 1\nstrewn_calls{lane="long"} 1']],
});

changing(
  "compose",
  'services: { node: { ports: ["1:1"], volumes: ["a:/data"], command: "${WAIT:-10m}" } }',
  (source, t) => composeFacts(scratch(t, { "docker-compose.yml": source })),
  {
    breaks: [
      ["1:1", "2:1", "node publishes 1:1"],
      ["a:/data", "b:/data", "node mounts a:/data"],
      ["10m", "1m", "WAIT with the default 10m"],
      ["10m}", "10m} ${KEY:?}", "requires KEY"],
    ],
    additions: [['"1:1"', '"1:1", "2:2"']],
  },
);

test("an unreleased fact may go, once the snapshot says so", (t) => {
  const snapshots = releasedWith(t, ["cli a"]);
  snapshots.update(["cli a", "cli b"]);
  assert.throws(() => snapshots.check(["cli a"], ["cli"]), /no longer so:\n +cli b\n/);
  snapshots.update(["cli a"]);
  snapshots.check(["cli a"], ["cli"]);
});

test("a release holds only what is new, binds like those before it, and is never rewritten", (t) => {
  const snapshots = releasedWith(t, ["cli a is", "cli a requires x"]);
  const facts = ["cli b is", "cli b requires y", "cli a is"];
  snapshots.update(facts);
  snapshots.freeze(facts, "1.10.0");
  assert.equal(snapshots.read("released/1.10.0.txt"), "- cli a requires x\ncli b is\ncli b requires y\n");
  snapshots.check(facts, ["cli"]);
  assert.throws(() => snapshots.update([]), /Gone or changed:\n +cli a is\n +cli b is\n/);
  assert.throws(() => snapshots.update([...facts, "cli a requires x"]), /Newly required:\n +cli a requires x\n/);
  for (const version of ["1.0.0", "1.9.0", "1.10.0"]) assert.throws(() => snapshots.freeze(facts, version), /1.10.0 is frozen/);
  assert.throws(() => snapshots.freeze(facts, "next"), /not a version/);
});

test("a renamed fact is checked under its new name", (t) => {
  const snapshots = releasedWith(t, ["proto M.old = 1 bool"], { "1.0.0": [[/\.old\b/, ".new"]] });
  snapshots.check(["proto M.new = 1 bool"], ["proto"]);
  assert.throws(() => snapshots.check(["proto M.new = 2 bool"], ["proto"]), /Gone or changed:\n +proto M.new = 1 bool/);
});

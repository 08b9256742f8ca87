import assert from "node:assert/strict";
import { test } from "node:test";
import { stripVTControlCharacters } from "node:util";
import { statusLines } from "../../dist/cli/view/status-view.js";
import { redraw } from "../../dist/cli/view/terminal.js";

const MIB = 1 << 20;
const node = (name, state, more) => ({
  name,
  state,
  zone: "",
  address: "h:1",
  usedBytes: MIB,
  capacityBytes: 2 ** 40,
  slots: 9,
  ...more,
});

test("a troubled cluster's status shows its warnings, lost keys, rebuild and shares", () => {
  const groups = { groups: 504, degradedGroups: 4, rebuildingGroups: 100, unavailableGroups: 0 };
  const shares = [
    { node: "node10", readBytes: 30 * MIB, writtenBytes: 0 },
    { node: "node2", readBytes: 90 * MIB, writtenBytes: 30 * MIB },
  ];
  const lines = statusLines({
    health: "rebuilding",
    warnings: ["node node2 is full"],
    lost: [{ pool: "default", key: "gone\x1b[0m" }],
    pools: [{ name: "default", code: "4+2", layout: "shifted", health: "rebuilding", storedBytes: 1024 * MIB, ...groups }],
    nodes: [node("node10", "up", { draining: true }), node("node2", "up", { zone: "rack1" }), node("node1", "out")],
    rebuild: { active: true, elapsedMs: 30_000, doneBytes: 30 * MIB, leftBytes: 90 * MIB, leftMs: 90_000, shares },
  });
  const expected = `rebuilding: missing pages are being rebuilt; 2 of 3 nodes up
warning: node node2 is full

1 key cannot be rebuilt. Bring a lost node back, or put or delete each:
  default/gone\\u001b[0m

Rebuild ██████░░░░░░░░░░░░░░░░░░ 25% of 120 MiB, 1m 30s left

POOL     CODE  LAYOUT   HEALTH      STORED  GROUPS
default  4+2   shifted  rebuilding   1 GiB  504: 100 rebuilding, 4 degraded

NODE    STATE     ZONE   ADDRESS   USED  CAPACITY  SLOTS
node1   out       -      h:1          -     1 TiB      9
node2   up        rack1  h:1      1 MiB     1 TiB      9
node10  draining  -      h:1      1 MiB     1 TiB      9

SHARE OF    READ                       WRITTEN
node2     90 MiB  75%  ██████████████   30 MiB  100%  ██████████████
node10    30 MiB  25%  █████░░░░░░░░░      0 B    0%  ░░░░░░░░░░░░░░`;
  assert.equal(stripVTControlCharacters(lines.join("\n")), expected);
});

test("on a narrow screen warnings are wrapped whole, and rows are cut with a mark", () => {
  const warnings = ["with a page quorum of 2, a degraded write to pool old has no redundancy", `${"倉".repeat(50)} is full`];
  const nodes = [node("node1", "up", { host: "store1", folder: "/mnt/disk1" })];
  const lines = statusLines(
    { health: "healthy", balanced: true, warnings, lost: [], pools: [], nodes, rebuild: { doneBytes: 0 } },
    39,
  );
  let written = "";
  redraw({ columns: 40, rows: 50, write: (text) => (written += text) }, lines);
  const screen = stripVTControlCharacters(written).split("\n");
  for (const line of screen) assert.ok(line.replaceAll("倉", "..").length < 40, line);
  for (const warning of warnings) assert.ok(screen.join("").replaceAll(" ", "").includes(warning.replaceAll(" ", "")), warning);
  assert.ok(screen.includes("  degraded write to pool old has no"), screen.join("\n"));
  assert.match(screen.at(-1), /^node1 +up .*…$/);
});

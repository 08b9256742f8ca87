import assert from "node:assert/strict";
import { test } from "node:test";
import { releaseLines, upgradeLines, upgradeReport } from "../../dist/cli/view/release-view.js";

const [OLD, NEW, SILENT] = [
  { release: "0.1.0", level: 1 },
  { release: "0.2.0", level: 2 },
  { release: "", level: 0 },
];

function statusOf(level, coordinator, ...builds) {
  const nodes = builds.map((build, at) => ({ name: `node${at + 1}`, address: `h:${at + 1}`, state: "up", ...build }));
  return { level, coordinators: [{ address: "h:0", ...coordinator }], nodes, pools: [{ name: "photos", level }] };
}

test("a status names servers only while their releases differ", () => {
  assert.deepEqual(releaseLines(statusOf(2, NEW, NEW, SILENT)), ["Release 0.2.0, level 2."]);
  const [headline, ...releases] = releaseLines(statusOf(1, OLD, NEW, OLD));
  assert.match(headline, /^Level 1\. An upgrade is under way/);
  assert.deepEqual(releases, ["Release 0.1.0: the coordinator at h:0, node2", "Release 0.2.0: node1"]);
  assert.deepEqual(releaseLines(statusOf(0, SILENT, SILENT)), []);
});

test("an upgrade can finish when every server that is not out answers with the new level", () => {
  const canFinish = (...rest) => upgradeReport(statusOf(...rest)).canFinish;
  assert.ok(canFinish(1, NEW, NEW, { ...SILENT, state: "out" }));
  assert.deepEqual([canFinish(1, OLD, NEW), canFinish(1, NEW, SILENT), canFinish(2, NEW, NEW)], [false, false, false]);
  assert.match(releaseLines(statusOf(1, NEW, NEW))[0], /^Release 0\.2\.0, level 1\. .*strewn upgrade --finish/);
});

test("the report lists each server, and the pools that shut old clients out", () => {
  assert.deepEqual(upgradeLines(upgradeReport(statusOf(2, NEW, NEW, SILENT))), [
    "SERVER       ADDRESS  RELEASE    LEVEL",
    "coordinator  h:0      0.2.0          2",
    "node1        h:1      0.2.0          2",
    "node2        h:2      no answer      -",
    "",
    "The cluster has level 2. There is no upgrade to finish.",
    "Pools that need clients of level 2: photos",
  ]);
});

import assert from "node:assert/strict";
import { test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { defaultCode } from "../../dist/map/default-code.js";
import { planPool } from "../../dist/map/pool-plan.js";
import { zoneLossOf } from "../../dist/map/zone-loss.js";
import { mostInOneZone, nodeEntry, rebalanced, TB } from "./support.js";

/** Each host is its count of disks, or their sizes in TB. */
function hosts(...disks) {
  const places = disks.flatMap((sizes, at) =>
    (Array.isArray(sizes) ? sizes : Array(sizes).fill(1)).map((size) => ({
      zone: `h${at}`,
      host: `h${at}`,
      capacityBytes: size * TB,
    })),
  );
  return { foundedByServe: true, nodes: places.map((place, number) => nodeEntry(number, place)), pools: [] };
}

const alike = (count, disks) => hosts(...Array(count).fill(disks));

function withPool(map, spec = defaultCode(map)) {
  const { pool, notes } = planPool(map, { id: 1, name: "p", createdAtMs: 0, ...spec });
  return { ...map, pools: [pool], notes };
}

test("in a cluster of serve, a pool gets the code that stores most and takes writes, with redundancy, without any one host", () => {
  const cases = [
    [alike(3, 1), "x3"],
    [alike(3, 2), "3+3"],
    [alike(3, 4), "3+3"],
    [alike(4, 1), "2+2"],
    [alike(4, 2), "5+3"],
    [alike(5, 1), "3+2"],
    [alike(6, 2), "4+2"],
    [alike(100, 2), "6+2"],
    [hosts(2, 2, 1), "2+3"],
    [hosts(4, 1, 1), "x3"],
    // A wider code would fill the small host, or the small disks, long before the others.
    [hosts(4, 4, 4, 1), "3+3"],
    [alike(3, [1, 8]), "x3"],
    [hosts([1, 1.01], [1, 1], [0.99, 1]), "3+3"],
  ];
  for (const [cluster, expected] of cases) {
    const map = withPool(cluster);
    const [{ code, pageQuorum }] = map.pools;
    assert.equal(code, expected);
    assert.ok(parseCode(code).width - mostInOneZone(map) >= pageQuorum && pageQuorum > parseCode(code).dataPages, code);
    assert.ok(map.notes.includes("with any one host down, reads and writes go on"), map.notes.join("\n"));
  }
});

test("fewer than three hosts, and other clusters, get codes that fit", () => {
  const codeOf = (map) => defaultCode(map).code;
  assert.deepEqual([hosts(1), hosts(6), hosts(1, 1), hosts(3, 3)].map(codeOf), ["x1", "4+2", "x2", "x3"]);
  assert.deepEqual(defaultCode({ ...alike(3, 2), foundedByServe: undefined }), { code: "4+2" });
  const two = withPool(hosts(3, 3));
  assert.equal(zoneLossOf(two, two.pools[0]), "all-stops");
});

test("a host that grows takes no more of a group than its writes can spare", () => {
  const map = withPool(alike(4, 2));
  const added = [8, 9, 10].map((number) => nodeEntry(number, { zone: "h0" }));
  assert.equal(mostInOneZone(rebalanced({ ...map, nodes: [...map.nodes, ...added] }).map), 2);
});

test("a new pool's notes say what the loss of a host does to reads and writes", () => {
  const noteOn = (map, spec) => withPool(map, spec).notes.find((note) => / down, /.test(note));
  assert.match(noteOn(alike(3, 2), { code: "4+2" }), /^with one host down, reads go on, but writes are refused.*quorum to 4$/);
  assert.match(noteOn(alike(3, 2), { code: "4+2", pageQuorum: 4 }), /reads and writes go on/);
  assert.match(noteOn(alike(4, 2), { code: "4+2" }), /writes pause/);
  assert.match(noteOn(alike(2, 2), { code: "2+2" }), /reads and writes stop until it is back/);
  assert.match(noteOn(alike(2, 3), { code: "4+2" }), /data is lost/);
});

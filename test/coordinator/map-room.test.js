import assert from "node:assert/strict";
import { test } from "node:test";
import { tabulate } from "../../dist/coding/lists.js";
import { ONE_VALUE_LIMIT } from "../../dist/coordinator/etcd/map-value.js";
import { withProgress, withReplacements } from "../../dist/coordinator/healing.js";
import { MapRoom } from "../../dist/coordinator/map-room.js";
import { groupViews } from "../../dist/map/groups.js";
import { mapCodec } from "../../dist/storage/folder.js";
import { seededRandom } from "../support/data.js";
import { mapWithPool, TB, withNode } from "../map/support.js";

const random = seededRandom(1);

/** Every holder votes and has its pages. */
function surveyOf(map) {
  const groups = map.pools.flatMap((pool) =>
    groupViews(pool).map((view) => {
      const holders = view.slots.map(() => ({ voter: true }));
      return { pool, view, holders, health: "healthy", bytes: Math.floor(random() * 1e9) };
    }),
  );
  return { map, groups };
}

const without = (map, numbers) => numbers.reduce((edited, number) => withNode(edited, number, { state: "out" }), map);
const replaced = (map) => withReplacements(map, surveyOf(map));
const changing = ({ pools }) => groupViews(pools[0]).filter(({ formers }) => formers.length > 0);
const bytesOf = (map) => mapCodec.encode(map).length;
const roomOf = (bytesMax) =>
  new MapRoom({ limitFor: () => ({ name: "the store", bytesMax, slotBytes: 20, bytesOf, cure: "make room" }) });

test("100 uneven nodes are refused new pools while the map has room to lose two large hosts, one after the other", () => {
  const fieldsOf = (number) => ({ zone: `host${number >> 2}`, capacityBytes: (number % 8 < 4 ? 4 : 8) * TB });
  const fresh = { ...mapWithPool(100, "4+2", { fieldsOf }), epoch: 100_000 };
  const first = replaced(without(fresh, [4, 5, 6, 7]));
  const second = replaced(without({ ...withProgress(surveyOf(first)), epoch: 100_100 }, [12, 13, 14, 15]));
  const copiesOf = (map, count) => tabulate(count, (id) => ({ ...map.pools[0], id, name: `pool${id}` }));
  const pools = copiesOf(fresh, 1000);

  for (const [limit, fewest, cure] of [
    [ONE_VALUE_LIMIT, 15, /etcd allows.*strewn upgrade --finish/],
    [undefined, 450, /a message allows.*remove pools/],
  ]) {
    const room = new MapRoom({ limitFor: () => limit });
    const refusalOf = (count) => room.shortage({ ...fresh, pools: pools.slice(0, count) }, "pool");
    let count = fewest;
    assert.equal(refusalOf(count), undefined);
    while (count < pools.length && !refusalOf(count + 1)) count++;
    assert.match(refusalOf(count + 1), cure);
    assert.equal(room.shortage({ ...second, pools: copiesOf(second, count) }, "rebuild"), undefined);
  }
});

test("a small cluster has room for 1,000 pools", () => {
  const map = mapWithPool(12, "4+2", { fieldsOf: (number) => ({ zone: `host${number % 3}` }) });
  assert.equal(new MapRoom({}).shortage({ ...map, pools: Array(1000).fill(map.pools[0]) }, "pool"), undefined);
});

test("a rebuild that does not fit starts with the groups nearest to loss, and waits if none fits", () => {
  const before = without({ ...mapWithPool(12, "4+2"), epoch: 9 }, [0, 1]);
  const after = replaced(before);
  const roomFor = (bytes) => roomOf((bytesOf(before) + bytes) / 0.9);
  assert.equal(roomFor(bytesOf(after)).step(before, after, "rebuild"), after);
  assert.deepEqual(roomFor(bytesOf(after)).warnings(before), []);

  const step = roomFor(1000).step(before, after, "rebuild");
  assert.ok(bytesOf(step) <= bytesOf(before) + 1000);
  assert.ok(changing(step).length > 0);
  for (const view of changing(step)) {
    assert.equal(view.formers.length, 2);
    assert.deepEqual(view, groupViews(after.pools[0])[view.group]);
  }

  assert.equal(roomFor(5).step(before, after, "rebuild"), before);
  assert.match(roomFor(5).warnings(before).join(), /the map is full.*make room/);
});

test("moves leave the room that a rebuild needs", () => {
  const before = without({ ...mapWithPool(12, "4+2"), epoch: 9 }, [0]);
  const after = replaced(before);
  const room = roomOf((bytesOf(before) + 200) / 0.9);
  assert.equal(room.step(before, after, "move"), before);
  assert.notEqual(room.step(before, after, "rebuild"), before);
  assert.match(room.warnings(before).join(), /rebalancing and draining wait/);
});

test("a map that is over its limit may shrink, but not grow", () => {
  const small = { ...mapWithPool(7, "x3"), epoch: 9 };
  const large = replaced(without(small, [0]));
  const room = roomOf(bytesOf(small) / 2);
  assert.equal(room.overflow(large, small), undefined);
  assert.match(room.overflow(small, large), /that the store allows; make room/);
});

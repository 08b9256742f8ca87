import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { leaseBuffer, leaseMapped, poisonBuffers, recycle } from "../../dist/base/buffers.js";

const MIB = 1 << 20;
const BROKEN = { name: "InvariantError" };

for (const lease of [leaseBuffer, leaseMapped]) {
  describe(lease.name, () => {
    test("a lease ends once", () => {
      const ends = [(held) => held.release(), (held) => held.handOver(held.bytes)];
      for (const length of [10, MIB]) {
        for (const [first, second] of ends.flatMap((first) => ends.map((second) => [first, second]))) {
          const held = lease(length);
          first(held);
          assert.throws(() => second(held), BROKEN);
        }
      }
    });

    test("a borrower cannot recycle a buffer, and the holder of the view that was handed over can, once", () => {
      const held = lease(MIB);
      recycle(held.bytes.fill(1));
      lease(MIB).bytes.fill(2);
      assert.equal(held.bytes[0], 1);
      const page = held.handOver(held.bytes.subarray(5));
      recycle(page.subarray(5));
      assert.throws(() => recycle(page), BROKEN);
    });

    test("a lease is not handed over with another's bytes", () => {
      assert.throws(() => lease(MIB).handOver(lease(MIB).bytes), BROKEN);
    });

    test("an old view can neither read, change nor release memory that is leased again", () => {
      const first = lease(MIB);
      const stale = first.handOver(first.bytes);
      recycle(stale);
      const second = lease(MIB);
      const page = second.handOver(second.bytes.fill(7));
      assert.equal(stale.length, 0);
      stale[0] = 8;
      assert.throws(() => recycle(stale), BROKEN);
      lease(MIB).bytes.fill(9);
      assert.ok(page.equals(Buffer.alloc(MIB, 7)));
    });
  });
}

// These come last, since the mode has no end.
describe("with poison", () => {
  test("a read after a release gives other bytes, at any size", () => {
    poisonBuffers();
    for (const length of [1, 3000, MIB]) {
      const held = leaseBuffer(length);
      held.bytes.fill(1);
      held.release();
      assert.ok(held.bytes.length === length && !held.bytes.includes(1));
    }
  });

  test("a write after a release is found when the memory is leased again", () => {
    poisonBuffers();
    for (const length of [1, 3000, MIB]) {
      const held = leaseBuffer(length);
      held.release();
      held.bytes[length - 1] = 1;
      assert.throws(() => leaseBuffer(length), { ...BROKEN, message: /written to after its release/ });
    }
  });
});

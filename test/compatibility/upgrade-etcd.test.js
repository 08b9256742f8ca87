// Apart from upgrade.test.js, so that the two run at once.

import assert from "node:assert/strict";
import { test } from "node:test";
import { bulkyMap, startEtcd } from "../coordinator/support.js";
import { skipWithoutRelease } from "../support/release.js";
import { skipWithout } from "../support/tools.js";
import { importFrom, NEW, OLD } from "./cluster.js";
import { rollingUpgrade } from "./rolling-upgrade.js";

const skip = skipWithoutRelease() || skipWithout("etcd");

for (const order of ["first", "last"]) {
  test(`a cluster on etcd is upgraded under load, its coordinators ${order}`, { skip }, (t) =>
    rollingUpgrade(t, { store: "etcd", order }),
  );
}

test(
  "each build reads the other's large map until the finish, after which the old one refuses a map in parts",
  { skip },
  async (t) => {
    const etcd = await startEtcd(1);
    t.after(etcd.stop);
    const open = async (build) => {
      const { EtcdClient } = await importFrom(build, "dist/coordinator/etcd/client.js");
      const { EtcdMapStore } = await importFrom(build, "dist/coordinator/etcd/map-store.js");
      const client = new EtcdClient({ urls: etcd.urls });
      t.after(() => client.close());
      return new EtcdMapStore(client);
    };
    const [old, current] = await Promise.all([OLD, NEW].map(open));
    const assertPassesOn = async (map, writer, reader) => {
      await writer.save(map, map.epoch - 1);
      const { epoch, coordinators } = await reader.load();
      assert.ok(epoch === map.epoch && coordinators[0] === map.coordinators[0]);
    };
    await assertPassesOn(bulkyMap(OLD.level, 1, 1_400_000), old, current);
    await assertPassesOn(bulkyMap(OLD.level, 2, 1_400_000), current, old);
    await assertPassesOn(bulkyMap(NEW.level, 3, 2_500_000), current, await open(NEW));
    const tooNew = { code: "REFUSED", message: /has format 2, newer than 1; upgrade Strewn/ };
    await assert.rejects(old.load(), tooNew);
    await assert.rejects(old.save(bulkyMap(OLD.level, 3, 10), 2), tooNew);
    assert.equal((await current.load()).level, NEW.level);
  },
);

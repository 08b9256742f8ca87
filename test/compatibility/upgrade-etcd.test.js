// Apart from upgrade.test.js, so that the two run at once.

import { test } from "node:test";
import { skipWithoutRelease } from "../support/release.js";
import { skipWithout } from "../support/tools.js";
import { rollingUpgrade } from "./rolling-upgrade.js";

const skip = skipWithoutRelease() || skipWithout("etcd");

for (const order of ["first", "last"]) {
  test(`a cluster on etcd is upgraded under load, its coordinators ${order}`, { skip }, (t) =>
    rollingUpgrade(t, { store: "etcd", order }),
  );
}

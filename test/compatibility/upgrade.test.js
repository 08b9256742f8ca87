import { test } from "node:test";
import { skipWithoutRelease } from "../support/release.js";
import { rollingUpgrade } from "./rolling-upgrade.js";

for (const order of ["first", "last"]) {
  test(`a cluster on Level is upgraded under load, its coordinator ${order}`, { skip: skipWithoutRelease() }, (t) =>
    rollingUpgrade(t, { store: "Level", order }),
  );
}

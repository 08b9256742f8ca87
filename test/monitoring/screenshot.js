// Saves docs/dashboard.png from a real rebuild: node test/monitoring/screenshot.js [FILE [FILE_FOR_A_PHONE]]

import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { freeAddress } from "../coordinator/support.js";
import { fill, TestCluster } from "../support/cluster.js";
import { until } from "../support/wait.js";
import { launchBrowser } from "./browser.js";

const path = process.argv[2] ?? fileURLToPath(new URL("../../docs/dashboard.png", import.meta.url));
const cluster = await TestCluster.start({
  nodes: 9,
  node: (index) => ({
    zone: `rack${1 + Math.floor(index / 3)}`,
    host: { name: `host${index + 1}`, nodes: 0 },
    capacityBytes: 32 << 20,
  }),
  pools: { default: "4+2", thumbnails: "x3" },
});
let browser;
try {
  const patient = await cluster.connect({ timeoutMs: 120_000 });
  const httpListen = await freeAddress();
  await cluster.coordinator.kill("SIGTERM");
  await cluster.coordinator.start({ httpListen });
  await cluster.client.setPool("thumbnails", { quotaBytes: 16 << 20 });
  const checks = [];
  for (let round = 0; round < 20; round++) {
    checks.push(await fill(patient.pool("default"), 30, () => 80_000, `${round}/`));
    await fill(patient.pool("thumbnails"), 10, () => 10_000, `${round}/`);
    await checks[round >> 1]();
    await delay(1500);
  }
  await cluster.client.configure({ rebuildBytesPerSecond: 150_000 });
  await cluster.lose(cluster.node("node5"));
  browser = await launchBrowser();
  const page = await browser.newPage({ viewport: { width: 1240, height: 800 }, deviceScaleFactor: 1.25 });
  // The picture shows the nodes' folders, without the temporary one around them.
  await page.route("**/*", async (route) => {
    const response = await route.fetch();
    await route.fulfill({ response, body: (await response.text()).replaceAll(cluster.dir, "/srv") });
  });
  await page.goto(`http://${httpListen}/`);
  const progress = page.locator(".progress", { hasText: /^[678]\d%/ });
  await until("most is rebuilt", () => checks[0]().then(() => progress.isVisible()), 300_000);
  await page.screenshot({ path, fullPage: true });
  await page.setViewportSize({ width: 375, height: 740 });
  if (process.argv[3]) await page.screenshot({ path: process.argv[3], fullPage: true });
} finally {
  await browser?.contexts()[0]?.pages()[0]?.unrouteAll({ behavior: "ignoreErrors" });
  await browser?.close();
  await cluster.stop();
}

// Saves docs/dashboard.png from a real rebuild: node test/monitoring/screenshot.js [FILE]

import { fileURLToPath } from "node:url";
import { freeAddress } from "../coordinator/support.js";
import { fill, TestCluster } from "../support/cluster.js";
import { launchBrowser } from "./browser.js";

const path = process.argv[2] ?? fileURLToPath(new URL("../../docs/dashboard.png", import.meta.url));
const cluster = await TestCluster.start({
  nodes: 9,
  node: (index) => ({ zone: `rack${1 + Math.floor(index / 3)}`, capacityBytes: 32 << 20 }),
  pools: { default: "4+2", thumbnails: "x3" },
});
let browser;
try {
  const patient = await cluster.connect({ timeoutMs: 120_000 });
  await fill(patient.pool("default"), 600, () => 80_000);
  await fill(patient.pool("thumbnails"), 200, () => 10_000);
  const httpListen = await freeAddress();
  await cluster.coordinator.kill("SIGTERM");
  await cluster.coordinator.start({ httpListen });
  await cluster.client.configure({ rebuildBytesPerSecond: 150_000 });
  await cluster.lose(cluster.node("node5"));
  browser = await launchBrowser();
  const page = await browser.newPage({ viewport: { width: 1240, height: 800 }, deviceScaleFactor: 1.5 });
  await page.goto(`http://${httpListen}/`);
  await page.locator(".progress", { hasText: /^[678]\d%/ }).waitFor({ timeout: 300_000 });
  await page.screenshot({ path, fullPage: true });
} finally {
  await browser?.close();
  await cluster.stop();
}

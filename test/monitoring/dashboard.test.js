import assert from "node:assert/strict";
import { test } from "node:test";
import { statusPage } from "../../dist/coordinator/dashboard/page.js";
import { freeAddress } from "../coordinator/support.js";
import { fill, TestCluster } from "../support/cluster.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { BROWSER, launchBrowser } from "./browser.js";

const TOKEN = "dashboard-token";
const MARKUP = `"'><img src=x onerror=alert(1)><b>&amp;`;
const ZONE = "</h2><script>alert(2)</script>";

test("the dashboard in Chromium, through a real rebuild", { skip: skipWithout(BROWSER) }, async (t) => {
  const node = (index) => (index === 0 ? { name: MARKUP, zone: ZONE } : { zone: `rack${index}` });
  const cluster = await TestCluster.start({ t, nodes: 4, node, pools: { default: "x3" }, security: { token: TOKEN } });
  const httpListen = await freeAddress();
  await cluster.coordinator.kill();
  await cluster.coordinator.start({ httpListen });
  await fill(cluster.pool(), 100, () => 40_000);
  const browser = await launchBrowser();
  t.after(() => browser.close());
  const page = await browser.newPage({ httpCredentials: { username: "anyone", password: TOKEN } });
  page.setDefaultTimeout(90_000);
  const [faults, origins] = [[], new Set()];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("dialog", (dialog) => (faults.push(dialog.message()), dialog.dismiss()));
  page.on("request", (request) => origins.add(new URL(request.url()).host));
  const untilShown = (selector, hasText) => page.locator(selector, { hasText }).waitFor();
  const response = await page.goto(`http://${httpListen}/`);

  await t.test("it shows nodes by zone, and their names as text", async () => {
    await untilShown(".health strong", "healthy");
    assert.deepEqual(await page.locator(".zone h2").allInnerTexts(), [ZONE, "rack1", "rack2", "rack3"]);
    assert.deepEqual(await page.locator(".node .name").allInnerTexts(), [MARKUP, "node2", "node3", "node4"]);
    assert.match(await page.locator("#pools tr", { hasText: "default" }).innerText(), /x3.*3\.8\d MiB/s);
    assert.equal(await page.locator("#rebuild").isVisible(), false);
  });

  await t.test("progress rises with no reload, and each survivor has a column", async () => {
    await cluster.client.configure({ rebuildBytesPerSecond: 60_000 });
    await cluster.lose(cluster.nodes[3]);
    await untilShown(".node:has-text('node4') .badge", "out");
    await untilShown(".health strong", "rebuilding");
    const shown = async () => parseInt((await page.locator(".progress").innerText()).replace("<", ""));
    const first = await until("there is progress", shown);
    const later = await until("there is more", async () => (await shown()) > first && shown());
    assert.ok(later < 100);
    assert.deepEqual(await page.locator(".shares bdi").allInnerTexts(), [MARKUP, "node2", "node3"]);
  });

  await t.test("at the end the columns are drawn to the nodes' own counts", async () => {
    await cluster.client.configure({ rebuildBytesPerSecond: 0 });
    await untilShown("#rebuild h2", "Last rebuild");
    await untilShown(".health strong", "healthy");
    const drawn = await page.evaluate(() =>
      [...document.querySelectorAll(".shares rect")].map((rect) => rect.getBoundingClientRect().height),
    );
    const { shares } = (await cluster.client.status()).rebuild;
    const inOrder = [MARKUP, "node2", "node3"].map((name) => shares.find(({ node }) => node === name));
    const counts = inOrder.flatMap(({ readBytes, writtenBytes }) => [readBytes, writtenBytes]);
    const pixelsPerByte = Math.max(...drawn) / Math.max(...counts);
    assert.ok(drawn.length === 6 && Math.min(...drawn) > 10);
    for (const [at, count] of counts.entries()) assert.ok(Math.abs(drawn[at] - count * pixelsPerByte) < 1, `bar ${at}`);
  });

  await t.test("no markup ran, nothing came from elsewhere, and the policy stops inline code", async () => {
    assert.deepEqual([faults, [...origins]], [[], [httpListen]]);
    assert.equal(await page.locator("main b, main script, main img[onerror]").count(), 0);
    assert.match(response.headers()["content-security-policy"], /^default-src 'none'; script-src 'self';/);
    await assert.rejects(page.addScriptTag({ content: "document.title = 'ran'" }));
  });

  await t.test("it fits a phone", async () => {
    await page.setViewportSize({ width: 360, height: 740 });
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  });

  await t.test("it says so while the coordinator is away", async () => {
    await cluster.coordinator.kill();
    await untilShown("#stale", "does not answer");
    await cluster.coordinator.start();
    await page.locator("#stale").waitFor({ state: "hidden" });
  });

  await t.test("warnings and lost keys are text too", async () => {
    const status = { ...(await cluster.client.status()), warnings: [MARKUP], lost: [{ pool: "default", key: ZONE }] };
    const unguarded = await browser.newPage();
    await unguarded.setContent(statusPage(status).text);
    assert.deepEqual(await unguarded.locator("#troubles li").allInnerTexts(), [`default/${ZONE}`, MARKUP]);
  });
});

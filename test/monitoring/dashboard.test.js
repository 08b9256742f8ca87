import assert from "node:assert/strict";
import { hostname } from "node:os";
import { test } from "node:test";
import { systemClock } from "../../dist/base/clock.js";
import { History } from "../../dist/coordinator/dashboard/history.js";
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
  const check = await fill(cluster.pool(), 100, () => 40_000);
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

  await t.test("the charts follow reads and writes", async () => {
    const figuresOf = (chart) => page.locator(`#${chart} .legend strong`).allInnerTexts();
    const areAll = async (chart, pattern) => (await figuresOf(chart)).every((figure) => pattern.test(figure));
    await until("they show the load", async () => {
      await fill(cluster.pool(), 20, () => 40_000);
      await check();
      return (await areAll("throughput", /^[\d.]+ [KM]iB\/s$/)) && (await areAll("latency", /^[\d.]*[1-9][\d.]*m?s$/));
    });
    assert.match((await figuresOf("space")).join(), /^3\.8\d MiB,\d\d(\.\d)? MiB$/);
    const strokes = await page.evaluate(() =>
      [...document.querySelectorAll(".chart path")].map((path) => [path.getBBox().x, getComputedStyle(path).stroke]),
    );
    assert.ok(strokes.length === 6 && strokes.every(([x, stroke]) => x > 0 && x <= 1000 && stroke !== "none"), strokes.join());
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

  await t.test("it shows places, maintenance, a quota, and the events so far", async () => {
    await cluster.client.startMaintenance(MARKUP, { force: true });
    await cluster.client.setPool("default", { quotaBytes: 1 << 20 });
    await untilShown("#pools .badge", "refuses writes");
    await untilShown(".node .badge", "maintenance");
    assert.match(await page.locator("#pools .number").last().innerText(), /MiB of 1 MiB$/);
    assert.equal(await page.locator(".node:has-text('node2') .place").innerText(), `${hostname()}:${cluster.nodes[1].dir}`);
    assert.match(await page.locator(".node:has-text('node4')").innerText(), /no heartbeat for /);
    const events = await page.locator(".event .what").allInnerTexts();
    const expected = [
      "Pool default began to refuse writes",
      `Node ${MARKUP} entered maintenance`,
      "The cluster began to rebuild",
      "Node node4 went out",
    ];
    assert.deepEqual(events.filter((event) => expected.includes(event)).slice(0, 4), expected);
  });

  await t.test("no markup ran, nothing came from elsewhere, and the policy stops inline code", async () => {
    assert.deepEqual([faults, [...origins]], [[], [httpListen]]);
    assert.equal(await page.locator("main b, main script, main img[onerror]").count(), 0);
    assert.match(response.headers()["content-security-policy"], /^default-src 'none'; script-src 'self';/);
    await assert.rejects(page.addScriptTag({ content: "document.title = 'ran'" }));
  });

  await t.test("it fits a phone", async () => {
    for (const width of [375, 360]) {
      await page.setViewportSize({ width, height: 740 });
      const flaws = await page.evaluate(() => {
        const isCut = (element) => element.getBoundingClientRect().right > innerWidth;
        const isTiny = (element) => parseFloat(getComputedStyle(element).fontSize) < 12;
        return [...document.querySelectorAll("main *")]
          .filter((element) => isCut(element) || isTiny(element))
          .map(({ outerHTML }) => outerHTML);
      });
      assert.deepEqual([flaws, await page.evaluate(() => document.documentElement.scrollWidth)], [[], width]);
    }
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
    await unguarded.setContent(statusPage(status, new History(systemClock)).text);
    assert.deepEqual(await unguarded.locator("#troubles li").allInnerTexts(), [`default/${ZONE}`, MARKUP]);
  });
});

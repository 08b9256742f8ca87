import assert from "node:assert/strict";
import { test } from "node:test";
import { chartsSection } from "../../dist/coordinator/dashboard/charts.js";
import { History, HISTORY_MS } from "../../dist/coordinator/dashboard/history.js";
import { Observer } from "../../dist/coordinator/dashboard/observer.js";
import { zeroCounters } from "../../dist/protocol/holder/holder.js";

const POOL = { name: "default", storedBytes: 500, writable: true, zoneLoss: "none" };
const SILENT = { release: "", usedBytes: 0 };

function node(name, counters = {}, more = {}) {
  const standing = { state: "up", condition: "", cause: "", draining: false, maintenanceUntilMs: 0 };
  return {
    id: name,
    name,
    ...standing,
    release: "0.2.0",
    usedBytes: 1000,
    counters: { ...zeroCounters(), ...counters },
    ...more,
  };
}

const statusOf = (nodes, more) => ({ epoch: 1, health: "healthy", nodes, pools: [POOL], ...more });

/** A status comes every 10 s. A number in place of one is a further wait. */
function historyOf(...steps) {
  let now = 0;
  const history = new History({ elapsed: () => now });
  for (const step of steps) {
    now += typeof step === "number" ? step : 10_000;
    if (typeof step !== "number") history.note(Array.isArray(step) ? statusOf(step) : step);
  }
  return history;
}

const figures = ({ samples }, figure) => samples.map((sample) => sample[figure]);
const eventsOf = ({ events }) => events.map(({ subject, text }) => `${subject} ${text}`);

test("rates are sums over the nodes, and times are means over their requests", () => {
  const busy = [
    node("a", { receivedBytes: 300, reads: 3, readMicros: 3000 }),
    node("b", { receivedBytes: 200, sentBytes: 70, reads: 1, readMicros: 9000 }),
  ];
  const sample = {
    at: 20_000,
    receivedPerSecond: 50,
    sentPerSecond: 7,
    readMs: 3,
    writeMs: undefined,
    usedBytes: 2000,
    storedBytes: 500,
  };
  assert.deepEqual(historyOf([node("a"), node("b")], busy).samples[1], sample);
});

test("a node that restarts, or is silent for a while, makes no spike and no dip in the space", () => {
  const ofB = [
    [{ receivedBytes: 9e9, requests: 9 }],
    [{}, SILENT],
    [{ receivedBytes: 9e9, requests: 9 }],
    [{ receivedBytes: 5 }],
    [{ receivedBytes: 105 }],
  ];
  const history = historyOf(...ofB.map((b, at) => [node("a", { receivedBytes: 100 * at }), node("b", ...b)]));
  assert.deepEqual(figures(history, "receivedPerSecond"), [undefined, 10, 10, 10, 20]);
  assert.deepEqual(figures(history, "usedBytes"), [2000, 2000, 2000, 2000, 2000]);
});

test("a status that fails, and a long silence, are gaps in the lines", () => {
  const nodes = [node("a")];
  const history = historyOf(nodes, nodes, undefined, nodes, nodes, 100_000, nodes, 10_000, nodes);
  const paths = [...chartsSection(history).text.matchAll(/ d="([^"]*)"/g)].map(([, path]) => path.replace(/[^ML]/g, ""));
  assert.deepEqual(paths, ["MMM", "MMM", "", "", "MLMLML", "MLMLML"]);
});

test("events name what changed, newest first, and alike ones together", () => {
  const all = (more) => ["n10", "n9", "n2", "n1"].map((name) => node(name, {}, more));
  const refusing = statusOf(all({ state: "down" }), { health: "degraded", pools: [{ ...POOL, writable: false }] });
  const history = historyOf(all().slice(1), all(), undefined, refusing, refusing);
  const expected = [
    "The cluster became degraded",
    "Pool default began to refuse writes",
    "Nodes n1, n2, n9 and 1 more went down",
  ];
  assert.deepEqual(eventsOf(history), [...expected, "Node n10 joined"]);
});

test("a day of statuses leaves an hour of samples, and a few events", () => {
  const history = historyOf(...Array.from({ length: 8640 }, (_, at) => [node("a", {}, { state: at % 2 ? "up" : "down" })]));
  assert.equal(history.samples.at(-1).at - history.samples[0].at, HISTORY_MS);
  assert.deepEqual([history.samples.length, history.events.length], [121, 12]);
  assert.match(chartsSection(history).text, /1h ago/);
});

test("with no page open, an idle cluster is asked twice a minute, and a changed one soon", async (t) => {
  t.mock.timers.enable({ apis: ["setInterval", "setTimeout"] });
  let [now, epoch, asked] = [0, 1, 0];
  t.mock.method(performance, "now", () => now);
  const observer = new Observer({ status: async () => (asked++, statusOf([], { epoch })), epoch: () => epoch });
  const askedIn = async (seconds) => {
    asked = 0;
    for (let second = 0; second < seconds; second++) {
      now += 1000;
      t.mock.timers.tick(1000);
      await new Promise(setImmediate);
    }
    return asked;
  };
  observer.start();
  await askedIn(600);
  assert.equal(await askedIn(600), 20);
  while ((await askedIn(1)) === 0);
  epoch++;
  assert.equal(await askedIn(10), 1);
  observer.stop();
  assert.equal(await askedIn(60), 0);
});

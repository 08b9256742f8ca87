import assert from "node:assert/strict";
import { test } from "node:test";
import { StrewnError } from "../../dist/base/errors.js";
import { seededRandom } from "../support/data.js";
import { startLoad } from "../support/history-load.js";
import { assertLinearizable, EMPTY_CELL, History } from "../support/linearizability.js";

const write = (value, more) => ({ kind: "write", value, ...more });
const read = (value, more) => ({ kind: "read", value, ...more });
const remove = (more) => ({ kind: "delete", ...more });

/** The calls one after another. One with a `code` ends in that error. */
function inTurn(...calls) {
  const history = new History();
  for (const { code, ...fields } of calls) {
    const call = history.begin("key", fields);
    if (code) history.fail(call, { code });
    else history.end(call);
  }
  return history;
}

function passes(history) {
  try {
    assertLinearizable(history);
    return true;
  } catch (error) {
    if (error.code !== "NOT_LINEARIZABLE") throw error;
    return false;
  }
}

const unknown = { code: "OUTCOME_UNKNOWN" };
const refused = { code: "CONDITION_FAILED" };
const CASES = [
  [true, "a write is read", read(null), write("a"), read("a"), remove({ existed: true }), read(null)],
  [false, "a stale read", write("a"), write("b"), read("a")],
  [false, "a lost write", write("a"), read(null)],
  [false, "a value from nowhere", read("a")],
  [false, "a value back after its delete", write("a"), remove({ existed: true }), read("a")],
  [false, "a delete that misses a value", write("a"), remove({ existed: false })],
  [true, "an unknown write that never happens", write("a"), write("b", unknown), read("a")],
  [true, "an unknown write that happens late", write("a", unknown), write("b"), read("b"), read("a")],
  [false, "an unknown write that happens twice", write("a", unknown), read("a"), write("b"), read("a")],
  [false, "an unknown write that is undone", write("a"), write("b", unknown), read("b"), read("a")],
  [false, "an unknown delete that happens twice", remove(unknown), write("a"), read(null), write("b"), read(null)],
  [false, "an unavailable write that happened", write("a", { code: "UNAVAILABLE" }), read("a")],
  [false, "a refused write that happened", write("a"), write("b", { ifValue: null, ...refused }), read("b")],
  [false, "a refusal without cause", write("a"), write("b", { ifValue: "a", ...refused })],
  [true, "a refusal caused by an unknown write", write("a"), write("b", unknown), write("c", { ifValue: "a", ...refused })],
  [false, "two swaps of one value", write("a"), write("b", { ifValue: "a" }), write("c", { ifValue: "a" })],
  [true, "writes to two cells", write("a", { at: 0 }), write("b", { at: 2 }), read(`a${EMPTY_CELL}b`, { at: 0 })],
  [false, "a write that changes its neighbour", write("ab", { at: 0 }), write("c", { at: 0 }), read(EMPTY_CELL, { at: 1 })],
  [false, "a torn write", write("aa", { at: 0 }), write("bb", { at: 0, ...unknown }), read("ab", { at: 0 })],
];

for (const [isGood, name, ...calls] of CASES) {
  test(`the checker ${isGood ? "accepts" : "rejects"} ${name}`, () => assert.equal(passes(inTurn(...calls)), isGood));
}

/** Tries every order. */
function isExplained(calls, state = null) {
  if (calls.every(({ outcome }) => outcome === "open")) return true;
  return calls.some((call) => {
    if (calls.some(({ end }) => end < call.start)) return false;
    const { kind, value = null, ifValue = state, outcome, existed = state !== null } = call;
    const rest = calls.filter((other) => other !== call);
    if (kind === "read") return value === state && isExplained(rest, state);
    if (outcome === "refused") return ifValue !== state && isExplained(rest, state);
    return ifValue === state && existed === (state !== null) && isExplained(rest, value);
  });
}

test("the checker agrees with a search of every order", () => {
  const random = seededRandom("orders");
  const pick = (...items) => items[Math.floor(random() * items.length)];
  let good = 0;
  for (let round = 0; round < 4000; round++) {
    const history = new History();
    const values = [null];
    const running = [];
    while (history.calls.length < 7 || running.length > 0) {
      if (history.calls.length < 7 && random() < 0.55) {
        const value = `v${history.calls.length}`;
        const fields = pick(write(value), write(value, { ifValue: pick(...values) }), read(), remove());
        if (fields.kind === "write") values.push(value);
        running.push(history.begin("key", fields));
        continue;
      }
      const [call] = running.splice(Math.floor(random() * running.length), 1);
      if (call?.kind === "read") history.end(call, { value: pick(...values) });
      else if (call && random() < 0.3) history.fail(call, call.ifValue === undefined ? unknown : pick(unknown, refused));
      else if (call) history.end(call, call.kind === "delete" ? { existed: random() < 0.6 } : {});
    }
    const expected = isExplained(history.calls);
    assert.equal(passes(history), expected, JSON.stringify(history.calls));
    if (expected) good++;
  }
  assert.ok(good > 400 && good < 3600, `${good} of the histories are linearizable`);
});

/** A pool in memory, which forgets the writes whose numbers are `forgotten`. */
function forgetfulPool(forgotten) {
  const objects = new Map();
  let writes = 0;
  const check = (key, { ifVersion, ifAbsent }) => {
    if (ifAbsent ? objects.has(key) : ifVersion && ifVersion !== objects.get(key)?.version)
      throw new StrewnError("CONDITION_FAILED");
  };
  const get = async (key) => objects.get(key) ?? Promise.reject(new StrewnError("NOT_FOUND"));
  const put = async (key, body, options) => {
    check(key, options);
    const object = { key, body, metadata: options.metadata, version: String(++writes) };
    if (!forgotten(writes)) objects.set(key, object);
    return object;
  };
  return {
    get,
    stat: get,
    put,
    list: () => objects.values(),
    delete: async (key, options) => (check(key, options), objects.delete(key)),
  };
}

test("the load passes a sound pool, and catches one that forgets writes", async () => {
  const run = async (pool) => {
    const load = startLoad(pool, { pauseMs: 0 });
    await load.progress(300);
    return load.finish();
  };
  const counts = await run(forgetfulPool(() => false));
  assert.ok(counts.done >= 300 && counts.refused > 0);
  await assert.rejects(run(forgetfulPool((write) => write % 10 === 0)), { code: "NOT_LINEARIZABLE" });
});

// Records what clients saw, and checks that one order of their calls explains it all.
// The search is G. Lowe's just-in-time linearization ("Testing for linearizability"), one key at a time.

/** Stands for every value that no call ever saw. Those are interchangeable, which keeps the search small. */
const UNSEEN = "\uffff";
/** A cell of a block that was never written. */
export const EMPTY_CELL = "\0";
const WORLDS_MAX = 200_000;
const CALLS_SHOWN = 30;

/**
 * A key holds a string, or null when absent. A call is one of:
 *
 *     { kind: "read" }                      and ends with { value }
 *     { kind: "write", value, ifValue? }    `ifValue: null` is "if absent"
 *     { kind: "delete", ifValue? }          and ends with { existed }
 *
 * With `at`, a read or write covers only the cells of a block from there on, one character each.
 * Its outcome is "done", "refused" (the condition failed), "failed" (it did not happen) or "open" (it may happen at any time).
 */
export class History {
  calls = [];
  #ticks = 0;

  /** `now` only labels the calls in a report. */
  constructor(now = () => Math.round(performance.now())) {
    this.now = now;
  }

  begin(key, fields) {
    const call = { key, ...fields, outcome: "open", start: ++this.#ticks, end: Infinity, startMs: this.now() };
    this.calls.push(call);
    return call;
  }

  end(call, result) {
    Object.assign(call, { outcome: "done", end: ++this.#ticks, endMs: this.now() }, result);
  }

  /** Only `OUTCOME_UNKNOWN` leaves a write open. Any other error is a promise that it did not happen. */
  fail(call, { code }) {
    if (code === "OUTCOME_UNKNOWN") call.code = code;
    else this.end(call, { outcome: code === "CONDITION_FAILED" ? "refused" : "failed", code });
  }

  /** Records `action`, which resolves to the call's result. Passes its errors on. */
  async record(key, fields, action) {
    const call = this.begin(key, fields);
    try {
      this.end(call, await action());
      return call;
    } catch (error) {
      this.fail(call, error);
      throw error;
    }
  }

  /** How many calls there are of each outcome. */
  counts() {
    const counts = { done: 0, refused: 0, failed: 0, open: 0 };
    for (const { outcome } of this.calls) counts[outcome]++;
    return counts;
  }
}

/** Throws, showing the calls around the first one that nothing explains. All keys start absent. */
export function assertLinearizable({ calls }) {
  const byKey = new Map();
  for (const call of calls) (byKey.get(call.key) ?? byKey.set(call.key, []).get(call.key)).push(call);
  for (const own of byKey.values()) {
    const culprit = firstUnexplained(own);
    if (culprit) throw Object.assign(new Error(report(own, culprit)), { code: "NOT_LINEARIZABLE" });
  }
}

function firstUnexplained(calls) {
  const counted = calls.filter(({ kind, outcome }) => outcome !== "failed" && (kind !== "read" || outcome === "done"));
  const events = stepsOf(counted).flatMap((step) => [
    { tick: step.call.start, step, isStart: true },
    ...(step.isOpen ? [] : [{ tick: step.call.end, step }]),
  ]);
  const search = new Search();
  for (const { step, isStart } of events.sort((a, b) => a.tick - b.tick)) {
    if (isStart) search.start(step);
    else if (!search.finish(step)) return step.call;
  }
  return undefined;
}

function stepsOf(calls) {
  const seen = new Set();
  for (const { kind, value, ifValue, at } of calls) {
    seen.add(ifValue);
    if (kind === "read") for (const part of at === undefined ? [value] : value.split("")) seen.add(part);
  }
  const masked = (value) => (seen.has(value) ? value : UNSEEN);
  return calls.map((call, id) => {
    const { kind, outcome, at, ifValue } = call;
    let { value = null } = call;
    if (kind === "write") value = at === undefined ? masked(value) : value.split("").map(masked).join("");
    const isPassive = kind === "read" || outcome === "refused" || call.existed === false;
    const likeness = JSON.stringify([kind, value, at, ifValue === undefined, ifValue]);
    return { id, call, isPassive, isOpen: outcome === "open", likeness, apply: effectOf({ ...call, value }) };
  });
}

/** The function from a key's state to its next, which gives undefined where the call could not have ended as it did. */
function effectOf({ kind, outcome, value, ifValue, existed, at }) {
  const holds = (state) => ifValue === undefined || state === ifValue;
  if (outcome === "refused") return (state) => (holds(state) ? undefined : state);
  if (at !== undefined) {
    const end = at + value.length;
    const cells = (state) => (state ?? "").padEnd(end, EMPTY_CELL);
    if (kind === "read") return (state) => (cells(state).slice(at, end) === value ? state : undefined);
    return (state) => cells(state).slice(0, at) + value + cells(state).slice(end);
  }
  if (kind === "read") return (state) => (state === value ? state : undefined);
  return (state) => (holds(state) && (existed === undefined || existed === (state !== null)) ? value : undefined);
}

/** Keeps each world that explains the calls so far: a state, the running calls that took effect, and the open ones used. */
class Search {
  #worlds = [{ state: null, taken: [], used: [] }];
  #running = [];
  /** Open calls that are alike are used oldest first. */
  #open = new Map();

  start(step) {
    if (step.isOpen) this.#open.set(step.likeness, [...(this.#open.get(step.likeness) ?? []), step]);
    else this.#running.push(step);
  }

  /** False if the call can have taken effect in no world. */
  finish(step) {
    const [reached, kept] = [new Worlds(), new Worlds()];
    const queue = this.#worlds;
    for (const found of queue) {
      const world = this.#withPassiveCalls(found);
      if (world.taken.includes(step.id)) kept.add({ ...world, taken: world.taken.filter((id) => id !== step.id) });
      else if (reached.add(world)) queue.push(...this.#successors(world));
      if (queue.length > WORLDS_MAX) throw new Error(`too many calls on ${step.call.key} overlap to check them; use more keys`);
    }
    this.#running = this.#running.filter((other) => other !== step);
    this.#worlds = kept.all();
    return this.#worlds.length > 0;
  }

  /** A call that changes nothing may as well take effect as soon as it can. */
  #withPassiveCalls(world) {
    const fits = ({ id, isPassive, apply }) => isPassive && !world.taken.includes(id) && apply(world.state) !== undefined;
    const taken = [...world.taken, ...this.#running.filter(fits).map(({ id }) => id)];
    return { ...world, taken: taken.sort((a, b) => a - b) };
  }

  *#successors({ state, taken, used }) {
    for (const { id, isPassive, apply } of this.#running) {
      const next = isPassive || taken.includes(id) ? undefined : apply(state);
      if (next !== undefined) yield { state: next, taken: [...taken, id], used };
    }
    for (const alike of this.#open.values()) {
      const next = alike[0].apply(state);
      const step = next !== undefined && next !== state && alike.find(({ id }) => !used.includes(id));
      if (step) yield { state: next, taken, used: [...used, step.id] };
    }
  }
}

/** Of two worlds that differ only in the open calls used, one that used a subset can do all that the other can. */
class Worlds {
  #byState = new Map();

  add(world) {
    const key = `${world.taken}/${JSON.stringify(world.state)}`;
    const alike = this.#byState.get(key) ?? [];
    const covers = (a, b) => a.used.every((id) => b.used.includes(id));
    if (alike.some((other) => covers(other, world))) return false;
    this.#byState.set(key, [...alike.filter((other) => !covers(world, other)), world]);
    return true;
  }

  all() {
    return [...this.#byState.values()].flat();
  }
}

function report(calls, culprit) {
  const before = calls.filter(({ start }) => start < culprit.end);
  const isShown = (call, index) =>
    index >= before.length - CALLS_SHOWN || call === culprit || (call.kind === "write" && call.value === culprit.value);
  const lines = before.filter(isShown).map((call) => {
    const { key, start, end, startMs, endMs = "", kind, outcome, ...rest } = call;
    return `${call === culprit ? ">" : " "} ${startMs}..${endMs} ms  ${kind} ${outcome} ${JSON.stringify(rest)}`;
  });
  return `the history of ${JSON.stringify(culprit.key)} is not linearizable: no order explains the marked call\n${lines.join("\n")}`;
}

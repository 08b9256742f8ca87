import { Directory } from "./medium.js";

/** The kinds of step at which a machine can stop or fail. */
export const STEPS = ["open", "stat", "read", "write", "truncate", "sync", "mkdir", "rename", "remove", "get", "scan", "batch"];
const NEEDS_ROOM = ["write", "sync", "mkdir", "rename", "batch"];
const MESSAGES = { EIO: "Input/output error", ENOSPC: "No space left on device" };
const nextTurn = () => new Promise(setImmediate);

export function systemError(code, path) {
  return Object.assign(new Error(`${path}: ${MESSAGES[code] ?? code}`), { code });
}

/** A disk, a clock, and one process at a time. All that happens follows from `random`. */
export class Machine {
  root = new Directory();
  now = 0;
  /** By descriptor. */
  openFiles = new Map();
  isRunning = false;
  errorsInjected = 0;
  /** While false, traps are not sprung. */
  isArmed = true;
  /** A function of a step's kind and path, which may return an error's code. */
  faultOf;
  #events = [];
  #traps = [];
  #slowness = {};

  constructor(random) {
    this.random = random;
  }

  /**
   * Runs a process until it returns or stops. Each trap `{ step, skip, then, does }` lets `skip` steps of its kind pass and then
   * `then` of any kind, and at the next one either "stops" the process or "fails" that step. With a `skip` of -1 it counts
   * `then` from the start.
   */
  async run(main, traps = []) {
    this.#traps = traps.map((trap) => ({ then: 0, ...trap }));
    this.isRunning = this.isArmed = true;
    for (const step of STEPS) this.#slowness[step] = 10 ** (2.5 * this.random() - 1.5);
    let failure;
    main()
      .catch((error) => void (this.isRunning && (failure = error)))
      .finally(() => (this.isRunning = false));
    for (let idleTurns = 0; this.isRunning;) {
      await nextTurn();
      const event = this.#events.shift();
      idleTurns = event ? 0 : idleTurns + 1;
      if (idleTurns > 100) throw new Error("the process hangs");
      if (!event || !this.isRunning) continue;
      this.now = event.at;
      event.run();
    }
    // What is left of the process runs on, but none of its steps has any effect.
    for (let turn = 0; turn < 5; turn++) await nextTurn();
    this.#events = [];
    this.openFiles.clear();
    if (failure) throw failure;
  }

  losePower() {
    this.root.losePower(this.random);
  }

  /** Begins a step, and returns the error that it is to fail with, if any. Throws if the process has stopped. */
  step(kind, path) {
    let code = this.faultOf?.(kind, path);
    for (const trap of this.isArmed ? this.#traps : []) {
      if (trap.skip >= 0 && (trap.step !== kind || trap.skip-- > 0)) continue;
      if (trap.then-- !== 0) continue;
      if (trap.does === "stops") this.isRunning = false;
      else code = NEEDS_ROOM.includes(kind) && this.random() < 0.5 ? "ENOSPC" : "EIO";
    }
    if (!this.isRunning) throw systemError("EIO", "the process has stopped");
    if (!code) return undefined;
    this.errorsInjected++;
    return systemError(code, path);
  }

  /** Resolves after the time that a step of this kind takes, so that steps under way end in any order. */
  latency(kind) {
    return this.sleep(this.#slowness[kind] * (this.random() < 0.03 ? 300 : 1) * this.random());
  }

  sleep(ms) {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  after(ms, run) {
    const event = { at: this.now + ms, run };
    this.#events.splice(this.#events.findLastIndex(({ at }) => at <= event.at) + 1, 0, event);
    return event;
  }
}

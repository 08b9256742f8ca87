// Virtual time, and processes that can be killed or stopped in it.

const EPOCH_MS = Date.UTC(2030, 0, 1);
const EVENTS_MAX = 3_000_000;
const RESOLVED = Promise.resolve();

/** Runs events in order of time. All that one event sets off through promises is over before the next begins. */
export class Scheduler {
  now = 0;
  eventsRun = 0;
  #heap = [];
  #added = 0;
  #end;

  /** Clearing the event's `run` cancels it. */
  after(delayMs, run) {
    const event = { at: this.now + delayMs, order: this.#added++, run };
    const heap = this.#heap;
    let index = heap.length;
    for (let parent; index > 0 && isBefore(event, heap[(parent = (index - 1) >> 1)]); index = parent) heap[index] = heap[parent];
    heap[index] = event;
    return event;
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Lets time pass until `main` has ended or `fail` is called. What is still under way then never goes on. */
  run(main) {
    return new Promise((resolve, reject) => {
      let isOver = false;
      this.#end = (error) => {
        isOver = true;
        if (error) reject(error);
        else resolve();
      };
      // A tick that is asked for from a microtask runs once no microtask is left.
      const stepWhenQuiet = () => process.nextTick(step);
      const step = () => {
        if (isOver) return;
        try {
          this.#runNext();
        } catch (error) {
          this.fail(error);
        }
        RESOLVED.then(stepWhenQuiet);
      };
      this.after(0, () => main().then(() => this.#end(), this.#end));
      step();
    });
  }

  fail(error) {
    this.#end(error);
  }

  #runNext() {
    let event;
    do event = this.#takeFirst();
    while (!event.run);
    if (++this.eventsRun > EVENTS_MAX) throw new Error("the cluster is busy without end");
    this.now = event.at;
    event.run();
  }

  #takeFirst() {
    const heap = this.#heap;
    if (heap.length === 0) throw new Error("nothing is left to happen, and the run has not ended");
    const [first] = heap;
    const last = heap.pop();
    let index = 0;
    for (let child = 1; child < heap.length; index = child, child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[index] = heap[child];
    }
    if (heap.length > 0) heap[index] = last;
    return first;
  }
}

function isBefore(a, b) {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}

/** One life of a program, and its `Clock`. Once it is killed none of its timers fire, so its code never runs again. */
export class Process {
  isAlive = true;
  pausedUntil = 0;
  skewMs = 0;

  constructor(scheduler, host) {
    this.scheduler = scheduler;
    this.host = host;
    this.startedAt = scheduler.now;
  }

  get isPaused() {
    return this.pausedUntil > this.scheduler.now;
  }

  now() {
    return EPOCH_MS + this.scheduler.now + this.skewMs;
  }

  elapsed() {
    return this.scheduler.now - this.startedAt;
  }

  after(delayMs, callback) {
    const run = () => {
      if (this.isPaused) event = this.scheduler.after(this.pausedUntil - this.scheduler.now, run);
      else if (this.isAlive) callback();
    };
    // As with setTimeout, a timer always lets some time pass.
    let event = this.scheduler.after(Math.max(delayMs, 0.01), run);
    return () => void (event.run = undefined);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }
}

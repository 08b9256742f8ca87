import type { ClusterStatus } from "../../base/admin-types.js";
import { systemClock } from "../../base/clock.js";
import { REFRESH_MS } from "./assets.js";
import { History } from "./history.js";

const LOOK_EVERY_MS = 1000;
/** A new map brings on a status, so that events are seen soon, but a rebuild makes many. */
const AFTER_NEW_MAP_MS = 3000;

export interface StatusSource {
  status(): Promise<ClusterStatus>;
  /** Of the map, if this process knows it without asking. */
  epoch(): number | undefined;
}

/** Gets the statuses that the dashboard shows, and keeps their history whether or not a page is open. */
export class Observer {
  readonly history = new History(systemClock);
  private timer: NodeJS.Timeout | undefined;
  private shared: Promise<ClusterStatus> | undefined;
  private isSampling = false;
  private last = { epoch: 0, at: 0 };

  constructor(private readonly source: StatusSource) {}

  /** A status asks every node, so many open pages must cost no more than one. */
  status(): Promise<ClusterStatus> {
    const expire = (): void => void setTimeout(() => (this.shared = undefined), REFRESH_MS).unref();
    return (this.shared ??= this.observe().finally(expire));
  }

  start(): void {
    this.timer ??= setInterval(() => this.look(), LOOK_EVERY_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private look(): void {
    const { epoch, at } = this.last;
    const hasNewMap = (this.source.epoch() ?? epoch) !== epoch && systemClock.elapsed() - at >= AFTER_NEW_MAP_MS;
    if (this.isSampling || !(hasNewMap || this.history.isSampleDue)) return;
    // A sample is not shared, or the first request after a change could get a status from before it.
    this.isSampling = true;
    const end = (): void => void (this.isSampling = false);
    this.observe().then(end, end);
  }

  private observe(): Promise<ClusterStatus> {
    const note = (status?: ClusterStatus): void => {
      this.last = { epoch: status?.epoch ?? 0, at: systemClock.elapsed() };
      this.history.note(status);
    };
    const status = this.source.status();
    void status.then(note, () => note());
    return status;
  }
}

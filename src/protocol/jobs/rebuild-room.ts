import type { Clock } from "../../base/clock.js";
import type { HolderStore } from "../holder/store.js";
import type { Reply } from "../messages.js";

const PAUSE_MS_MIN = 3000;
const PAUSE_MS_MAX = 60_000;

/** Tells a rebuild whether a page could be stored, before it is fetched. */
export class RebuildRoom {
  private pauseMs = 0;
  private pausedUntil = -Infinity;

  constructor(
    private readonly store: Pick<HolderStore, "hasRoomFor">,
    private readonly clock: Clock,
  ) {}

  isThereFor(pageBytes: number): boolean {
    return !this.isPaused() && this.store.hasRoomFor(pageBytes);
  }

  /** Under a quota the store refuses pages that it seems to have room for. Only a try shows when that ends, so tries grow rare. */
  note({ stored, full }: Reply, pageBytes: number): void {
    if (stored) this.pauseMs = 0;
    if (!full || !this.isThereFor(pageBytes)) return;
    this.pauseMs = Math.min(PAUSE_MS_MAX, Math.max(PAUSE_MS_MIN, 2 * this.pauseMs));
    this.pausedUntil = this.clock.elapsed() + this.pauseMs;
  }

  private isPaused(): boolean {
    return this.clock.elapsed() < this.pausedUntil;
  }
}

import { sum } from "../coding/lists.js";
import type { Segment } from "./segment.js";

// A segment is emptied when less than such a share of it is live. Each byte freed then costs up to 1, 9 or 49 bytes of copying.
const LIVE_SHARE_MIN = 0.5;
const LIVE_SHARE_MIN_WHEN_SHORT = 0.9;
const LIVE_SHARE_MIN_WHEN_FULL = 0.98;

/** A disk counts as full a little before it refuses the largest page. */
const FULL_ROOM_SHARE = 0.02;
const FULL_ROOM_BYTES = 4 << 20;
/** With this share of the disk free, the space of data that has left is not yet needed. */
const AMPLE_ROOM_SHARE = 1 / 3;
/** Live bytes that fall to this share of their peak have left for good, unlike those that are overwritten. */
const SHRUNK_SHARE = 0.9;

const liveShare = ({ liveBytes, size }: Segment): number => liveBytes / size;

/**
 * Weighs room against wear. Under overwrites it pays to wait, since a segment goes on emptying by itself. Data that has moved
 * to another node leaves every segment a little emptier, once, and waiting gains nothing.
 */
export class CompactionPolicy {
  private peakLiveBytes = 0;
  /** The segments that existed when the data last shrank. Their copies are not among them, which bounds the wear. */
  private readonly thinned = new WeakSet<Segment>();

  /** The sparsest first. `roomBytes` is what new pages may still take. */
  worthEmptying(segments: Segment[], roomBytes: number): Segment[] {
    const liveBytes = sum(segments.map((segment) => segment.liveBytes));
    const takenBytes = sum(segments.map(({ size }) => size));
    const usableBytes = takenBytes + roomBytes;
    this.noteLiveBytes(segments, liveBytes);
    const liveShareMin = (segment: Segment): number => {
      if (roomBytes < Math.max(FULL_ROOM_BYTES, usableBytes * FULL_ROOM_SHARE)) return LIVE_SHARE_MIN_WHEN_FULL;
      const wantedBytes = Math.max(takenBytes - liveBytes, this.thinned.has(segment) ? usableBytes * AMPLE_ROOM_SHARE : 0);
      return roomBytes < wantedBytes ? LIVE_SHARE_MIN_WHEN_SHORT : LIVE_SHARE_MIN;
    };
    return segments
      .filter((segment) => segment.liveBytes > 0 && liveShare(segment) < liveShareMin(segment))
      .sort((a, b) => liveShare(a) - liveShare(b));
  }

  private noteLiveBytes(segments: Segment[], liveBytes: number): void {
    const hasShrunk = liveBytes < this.peakLiveBytes * SHRUNK_SHARE;
    if (hasShrunk) for (const segment of segments) this.thinned.add(segment);
    if (hasShrunk || liveBytes > this.peakLiveBytes) this.peakLiveBytes = liveBytes;
  }
}

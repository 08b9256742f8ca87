import type { Readable } from "node:stream";

const SLICE_MS = 10;
const READ_AHEAD_BYTES = 256;

/** Tells a long task when to leave the event loop to others. */
export class TimeSlice {
  private endsAt = performance.now() + SLICE_MS;

  get isOver(): boolean {
    return performance.now() > this.endsAt;
  }

  /** Resolves when the next has begun. */
  async next(): Promise<void> {
    await new Promise(setImmediate);
    this.endsAt = performance.now() + SLICE_MS;
  }
}

let thisTurn: TimeSlice | undefined;

/** One slice for all who ask in this turn of the event loop. It begins with the first. */
export function sliceOfThisTurn(): TimeSlice {
  if (!thisTurn) setImmediate(() => (thisTurn = undefined));
  return (thisTurn ??= new TimeSlice());
}

/** Node reads ahead by bytes, and in HTTP chunks of one byte its default takes 100 ms. It has no option for one request. */
export function readLittleAhead(stream: Readable): void {
  (stream as unknown as { _readableState: { highWaterMark: number } })._readableState.highWaterMark = READ_AHEAD_BYTES;
}

/** Reads the rest of a stream and drops it. Node reads up to 2 MiB in one turn, which in tiny pieces takes most of a second. */
export function discard(stream: Readable): void {
  readLittleAhead(stream);
  const slice = new TimeSlice();
  const onData = (): void => {
    if (!slice.isOver) return;
    stream.pause();
    void slice.next().then(() => stream.resume());
  };
  stream.on("data", onData).resume();
}

/** What is known in memory about one file of pages. */
export interface Segment {
  number: number;
  size: number;
  /** The bytes that some record names. */
  liveBytes: number;
  /** Reads, and pages that are written but not yet in a record. The file is neither closed nor removed while it has any. */
  users: number;
  /** Open for reading. */
  fd?: number;
}

/** What a writer needs of the folder of segments. */
export interface SegmentFolder {
  readonly path: string;
  /** For a new segment. */
  nextNumber(): number;
  pathOf(number: number): string;
  /** Adds a segment whose file exists, unless it is known. */
  note(number: number): Segment;
  isFull(segment: Segment): boolean;
}

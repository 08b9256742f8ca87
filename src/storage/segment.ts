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
  /** Opens a segment for writing: by default a new one. The caller closes `fd`. */
  create(open: (path: string) => number, number?: number): { segment: Segment; fd: number };
  isFull(segment: Segment): boolean;
}

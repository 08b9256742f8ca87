// What a sync needs of its two sides, each a folder or the keys below a prefix. Keys are relative to the side.

export interface Entry {
  key: string;
  size: number;
  /**
   * Names the write that first made this content: an object's version, or a file's number and times. A copy keeps the origin
   * of what it was made from until it is written to, so equal origins mean equal bytes, metadata and attributes.
   */
  origin: string;
  /** What must still hold when this is replaced or deleted. */
  version: string;
}

/** All from one version. */
export interface Content {
  size: number;
  origin: string;
  modifiedAtMs: number;
  /** Of a file. */
  mode?: number;
  metadata: Record<string, string>;
  /** Absent if this never was an object. */
  attributes?: Record<string, string>;
  /** Throws before its end unless it has given exactly that version. */
  chunks: AsyncIterable<Uint8Array>;
}

export interface Side {
  readonly label: string;
  /** In order of the keys' UTF-8 bytes. May be called again. */
  list(): AsyncIterable<Entry> | Iterable<Entry>;
}

export interface Source extends Side {
  /** What `list` could not read, and why. With any of these, it is incomplete. */
  readonly troubles: readonly string[];
  /** Each ends in a slash. A disk that is not mounted looks like one. */
  readonly emptyFolders: ReadonlySet<string>;
  /** Throws `GoneError` if the key has gone since it was listed, and `ChangedError` if another try may succeed. */
  read(key: string, use: (content: Content) => Promise<void>): Promise<void>;
  /** Looks again, and is true only if the key is known to be absent. */
  lacks(key: string): Promise<boolean>;
  /** Whether the key belongs to an object, which may have any key, rather than to a plain file. */
  isObject(key: string): boolean;
}

export interface Destination extends Side {
  /** False for a whole pool, where the marker of the folder that is synced would have an empty key. */
  readonly takesEmptyKey: boolean;
  /** Comes before the first change. */
  prepare(): Promise<void>;
  /** Fails unless the key is still as it was listed. Throws `BlockedError` only without `escape`. */
  write(key: string, content: Content, options: { listed?: Entry; escape: boolean }): Promise<void>;
  /** Fails unless the key is still as it was listed. */
  remove(listed: Pick<Entry, "key" | "version">): Promise<void>;
  /** Makes all changes so far durable. */
  flush(): Promise<void>;
}

export class GoneError extends Error {}

export class ChangedError extends Error {}

/** The key cannot have the path that it spells. */
export class BlockedError extends Error {}

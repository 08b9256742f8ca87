import { closeSync, constants, existsSync, openSync, readFileSync, writeSync } from "node:fs";
import { Level } from "level";
import { messageOf } from "../base/errors.js";
import { compareUtf8 } from "../base/text.js";
import type { Scan, Urgency } from "../protocol/store.js";
import { errorCode } from "./files.js";
import { COMMITS, hex, RESIDENTS } from "./keys.js";
import { DamageError, seal, unseal, unsealOrThrow } from "./seal.js";

const LAZY_COMMIT_MS = 200;
const [FIRST_KEY, LAST_KEY] = ["a", "z"];
const BYTES = { keyEncoding: "buffer" } as const;
export const LEVEL_OPTIONS = { keyEncoding: "utf8", valueEncoding: "buffer", compression: false, writeBufferSize: 8 << 20 };

/** What `level` is on Node, beyond the types that it shares with browsers. */
export type Database = Level<string, Buffer> & {
  getSync(key: string): Buffer | undefined;
  compactRange(start: string, end: string): Promise<void>;
};

/** Changes that reach the disk together. */
class Commit {
  readonly changes = new Map<string, Buffer | undefined>();
  /** The keys that may not be revealed before this commit is durable. */
  readonly urgent = new Set<string>();
  resolve!: () => void;
  reject!: (error: unknown) => void;
  readonly done = new Promise<void>((resolve, reject) => Object.assign(this, { resolve, reject }));

  constructor() {
    this.done.catch(() => undefined);
  }
}

/**
 * Level with group commit, and with proof at each start that it has forgotten nothing.
 *
 * Level skips a damaged log without complaint. So commit n adds the key m<n> and removes m<n-1>: a commit lost in the
 * middle leaves two such keys. One lost at the end shows against the witness, a file that notes each durable commit.
 * Resident records are those loaded at the start; each commit carries the sum of their checksums.
 */
export class Journal {
  /** Called as a commit closes, to add to it. */
  beforeCommit: () => void = () => undefined;
  lastWriteAt = performance.now();
  private open = new Commit();
  private writing: { commit: Commit; since: number } | undefined;
  private due: Urgency | undefined;
  private timer: NodeJS.Timeout | undefined;
  private failure: unknown;
  private commits = 0;
  private readonly residentSeals = new Map<string, number>();
  private residentSum = 0;

  private constructor(
    private readonly db: Database,
    private readonly witness: number,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** Throws `DamageError` if a commit or a resident record is missing. */
  static async open(
    path: string,
    isNew: boolean,
    onFailure: (error: unknown) => void,
  ): Promise<{ journal: Journal; residents: Map<string, Buffer> }> {
    if (!isNew && !existsSync(`${path}/CURRENT`)) throw new DamageError("the database is missing");
    const db = new Level(path, LEVEL_OPTIONS) as Database;
    await db.open().catch((error: Error) => Promise.reject(asDamage(error.cause ?? error)));
    const journal = new Journal(db, openSync(`${path}/witness`, constants.O_RDWR | constants.O_CREAT), onFailure);
    try {
      return { journal, residents: await journal.verify() };
    } catch (error) {
      await journal.close();
      throw asDamage(error);
    }
  }

  private async verify(): Promise<Map<string, Buffer>> {
    const entries = (prefix: string): Promise<[string, Buffer][]> => this.db.iterator({ gt: prefix, lt: `${prefix}~` }).all();
    const residents = new Map<string, Buffer>();
    for (const [key, sealed] of await entries(RESIDENTS)) {
      residents.set(key, unsealOrThrow(key, sealed));
      this.noteResident(key, sealed);
    }
    const markers = await entries(COMMITS);
    if (markers.length > 1) throw new DamageError("a commit is missing from Level's log");
    const sum = markers[0] ? unsealOrThrow(...markers[0]).readInt32BE() : 0;
    if (sum !== this.residentSum) throw new DamageError("a group's record is missing");
    this.commits = markers[0] ? parseInt(markers[0][0].slice(COMMITS.length), 16) : 0;
    const witnessed = unseal("witness", readFileSync(this.witness));
    if (witnessed && parseInt(witnessed.toString(), 16) > this.commits)
      throw new DamageError("the end of Level's log is missing");
    return residents;
  }

  get(key: string): Buffer | undefined {
    this.throwIfFailed();
    if (this.open.changes.has(key)) return this.open.changes.get(key);
    if (this.writing?.commit.changes.has(key)) return this.writing.commit.changes.get(key);
    try {
      return this.db.getSync(key);
    } catch (error) {
      throw this.fail(error);
    }
  }

  /** Undefined deletes. The change goes with the next commit; `commitSoon` asks for one. */
  set(key: string, value: Buffer | undefined): void {
    this.open.changes.set(key, value);
  }

  setResident(key: string, value: Uint8Array | undefined): void {
    const sealed = value && seal(key, value);
    this.noteResident(key, sealed);
    this.set(key, sealed);
  }

  commitSoon(key: string, urgency: Urgency): void {
    this.throwIfFailed();
    if (urgency === "now") this.open.urgent.add(key);
    if (this.due === "now" || this.due === urgency) return;
    this.due = urgency;
    if (!this.writing) this.schedule();
  }

  /** Undefined if the keys have no urgent change on its way. */
  pendingFor(a: string, b: string): Promise<void> | undefined {
    this.throwIfFailed();
    return [this.open, this.writing?.commit].find((commit) => commit?.urgent.has(a) || commit?.urgent.has(b))?.done;
  }

  async sync(): Promise<void> {
    this.throwIfFailed();
    if (!this.due) return this.writing?.commit.done;
    this.commitSoon("", "now");
    return this.open.done;
  }

  /** The rest of each key that starts with `base`. */
  async scan(base: string, { prefix, after, limit }: Scan): Promise<string[]> {
    await this.sync();
    const start = Buffer.from(base + prefix);
    const from = after !== "" && compareUtf8(after, prefix) >= 0 ? { gt: Buffer.from(base + after) } : { gte: start };
    try {
      // No UTF-8 has the byte 0xff.
      const keys = await this.db.keys<Buffer>({ ...BYTES, ...from, lt: Buffer.concat([start, Buffer.of(0xff)]), limit }).all();
      return keys.map((key) => key.toString("utf8", base.length));
    } catch (error) {
      throw this.fail(error);
    }
  }

  async compact(): Promise<void> {
    // Level rewrites a table only when a newer one overlaps it, and the first pass may just turn the log into a table.
    for (let pass = 0; pass < 2; pass++) {
      for (const edge of [FIRST_KEY, LAST_KEY]) this.set(edge, undefined);
      this.commitSoon("", "now");
      await this.sync();
      await this.db.compactRange(FIRST_KEY, LAST_KEY);
    }
    this.lastWriteAt = performance.now();
  }

  /** How long the commit under way has taken. */
  stalledMs(): number {
    return this.writing ? performance.now() - this.writing.since : 0;
  }

  /** Ends all use. After a failed write Level may drop later ones, so only reopening is safe. */
  fail(cause: unknown): unknown {
    if (this.failure) return this.failure;
    this.failure = asDamage(cause);
    this.open.reject(this.failure);
    this.onFailure(this.failure);
    return this.failure;
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }

  async close(): Promise<void> {
    await this.sync().catch(() => undefined);
    this.failure ??= new Error("the store is closed");
    this.open.reject(this.failure);
    clearTimeout(this.timer);
    await this.writing?.commit.done.catch(() => undefined);
    await this.db.close();
    closeSync(this.witness);
  }

  private noteResident(key: string, sealed: Buffer | undefined): void {
    const checksum = sealed?.readInt32BE() ?? 0;
    this.residentSum ^= (this.residentSeals.get(key) ?? 0) ^ checksum;
    if (sealed) this.residentSeals.set(key, checksum);
    else this.residentSeals.delete(key);
  }

  private schedule(): void {
    clearTimeout(this.timer);
    if (this.due === "now") setImmediate(() => void this.commit());
    else if (this.due) this.timer = setTimeout(() => void this.commit(), LAZY_COMMIT_MS);
  }

  private async commit(): Promise<void> {
    if (this.writing || this.failure || !this.due) return;
    this.beforeCommit();
    const commit = this.open;
    const number = hex(++this.commits, 12);
    const sum = Buffer.allocUnsafe(4);
    sum.writeInt32BE(this.residentSum);
    this.set(COMMITS + hex(this.commits - 1, 12), undefined);
    this.set(COMMITS + number, seal(COMMITS + number, sum));
    this.open = new Commit();
    this.due = undefined;
    this.writing = { commit, since: performance.now() };
    try {
      const batch = this.db.batch();
      for (const [key, value] of commit.changes) {
        if (value) batch.put(key, value);
        else batch.del(key);
      }
      await batch.write({ sync: true });
      writeSync(this.witness, seal("witness", Buffer.from(number)), 0, undefined, 0);
      commit.resolve();
    } catch (error) {
      commit.reject(this.fail(error));
    }
    this.writing = undefined;
    this.lastWriteAt = performance.now();
    this.schedule();
  }
}

function asDamage(error: unknown): unknown {
  const isCorruption =
    errorCode(error) === "LEVEL_CORRUPTION" || /^Corruption|\.ldb: |MANIFEST.*No such file/.test(messageOf(error));
  const isShortage = /No space left|Too many open files/.test(messageOf(error));
  return isCorruption && !isShortage ? new DamageError(messageOf(error)) : error;
}

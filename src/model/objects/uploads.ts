import { invalid, StrewnError } from "../../base/errors.js";
import { codec } from "../../base/schema.js";
import { quote, randomId, toDigits } from "../../base/text.js";
import type { PoolEntry } from "../../map/types.js";
import { NO_PAGES } from "../../protocol/header.js";
import { listBlocks } from "../../protocol/proposer/list.js";
import type { Header } from "../../protocol/messages.js";
import { readHeader } from "../../protocol/proposer/read.js";
import { writeBlock } from "../../protocol/proposer/write.js";
import type { CallOptions, Source } from "../api.js";
import { checkKey, checkMetadata } from "../checks.js";
import { bodyBlockBytes, writeExtent } from "./extents.js";
import * as heads from "../head.js";
import { attributesOf, commitValue, noteUpload, type StoreOptions } from "./put.js";
import { nameGuard, underItsName } from "../pool-guards.js";
import type { Session } from "../session.js";
import { blocksOf } from "../source.js";
import type { Conditions, StoredObject } from "./stored-object.js";

const LIFETIME_MS = 7 * 24 * 3600 * 1000;
const LISTING_STEP = 1000;
/** Sorts apart from the ids of extents. */
const PART = "#";
const PART_NUMBER_MAX = 99_999;

interface UploadRecord {
  createdAtMs: number;
  metadata: heads.Pair[];
  attributes: heads.Pair[];
  extent?: heads.Extent;
}

const recordCodec = codec<UploadRecord>("strewn.internal.v1.UploadRecord");

export interface Upload {
  key: string;
  id: string;
  createdAtMs: number;
  metadata: Record<string, string>;
  attributes: Record<string, string>;
}

export interface Part {
  /** From 0 to 99,999. */
  number: number;
  size: number;
  createdAtMs: number;
  attributes: Record<string, string>;
  extent: heads.Extent;
}

/**
 * Objects uploaded in parts. All state is in the pool, so any client can take the next step.
 * An upload that has ended, or has lasted over a week, is `NOT_FOUND`.
 */
export class Uploads {
  constructor(
    private readonly session: Session,
    private readonly pool: PoolEntry,
  ) {}

  async begin(key: string, options: Partial<Pick<Upload, "metadata" | "attributes">> & CallOptions = {}): Promise<Upload> {
    const { metadata = {}, attributes = {}, signal } = options;
    checkKey(key);
    [metadata, attributes].forEach(checkMetadata);
    const createdAtMs = this.now();
    // The time comes first, so that the uploads of a key are listed oldest first.
    const id = `u${toDigits(createdAtMs, 7)}${randomId(this.session.proposer.random, 10)}`;
    const owner = heads.OBJECT + key;
    await noteUpload(this.session, heads.refOf(this.pool, owner), id, LIFETIME_MS, { signal });
    const record = { createdAtMs, metadata: heads.toPairs(metadata), attributes: heads.toPairs(attributes) };
    await this.writeRecord(heads.uploadRecordName(owner, id), owner, record, signal).catch(async (error: unknown) => {
      // No one knows the id, so the note would stay for a week.
      await this.abandon(key, id).catch(() => undefined);
      throw error;
    });
    return { key, id, createdAtMs, metadata, attributes };
  }

  async get(key: string, id: string, { signal }: CallOptions = {}): Promise<Upload> {
    checkKey(key);
    if (!(await underItsName(this.session.proposer, this.pool, this.isOpen(key, id, signal)))) throw notFound(key);
    const name = heads.uploadRecordName(heads.OBJECT + key, id);
    const header = await this.readRecord(name, signal);
    if (header.tombstone) throw notFound(key);
    return uploadOf(name, header);
  }

  /** Replaces any part with the same number. The blocks of a failed or replaced part are swept when the upload ends. */
  async putPart(upload: Upload, number: number, source: Source, options: StoreOptions = {}): Promise<Part> {
    if (!Number.isInteger(number) || number < 0 || number > PART_NUMBER_MAX)
      throw invalid(`a part's number is from 0 to ${PART_NUMBER_MAX}, not ${number}`);
    const { key, id } = upload;
    const [written] = await Promise.allSettled([this.writePart(upload, number, source, options)]);
    if (!(await this.isOpen(key, id))) {
      // The sweeper may have passed before these blocks came.
      await this.abandon(key, id);
      throw notFound(key);
    }
    if (written.status === "rejected") throw written.reason;
    return written.value;
  }

  /** In order of number. */
  async *parts({ id }: Upload, { after, signal }: { after?: number } & CallOptions = {}): AsyncGenerator<Part> {
    const prefix = heads.bodyPrefix(id) + PART;
    const from = after === undefined ? "" : partName(id, Math.min(after, PART_NUMBER_MAX));
    for await (const { name, header } of this.scan(prefix, from, signal)) {
      yield partOf(Number(name.slice(prefix.length)), recordCodec.decode(header.meta));
    }
  }

  /** The open uploads in order of key, then id. With only a key, `after` skips all of that key's. */
  async *list(options: { prefix?: string; after?: { key: string; id?: string } } & CallOptions = {}): AsyncGenerator<Upload> {
    const { prefix = "", after, signal } = options;
    checkKey(prefix, "a prefix", 0);
    if (after) checkKey(after.key);
    const from = after ? heads.uploadRecordName(heads.OBJECT + after.key, after.id ?? "~") : "";
    for await (const { name, header } of this.scan(heads.UPLOAD + prefix, from, signal)) {
      const upload = uploadOf(name, header);
      // A prefix that ends in NUL also matches the separator after a shorter key.
      if (!upload.key.startsWith(prefix)) continue;
      if (await underItsName(this.session.proposer, this.pool, this.isOpen(upload.key, upload.id, signal))) yield upload;
    }
  }

  /** Makes these parts the object, in this order, copying nothing. If a condition fails the upload stays open. */
  complete(
    upload: Upload,
    parts: Part[],
    options: Conditions & Pick<StoreOptions, "attributes" | "signal"> = {},
  ): Promise<StoredObject> {
    const size = parts.reduce((total, part) => total + part.size, 0);
    const value = { size, modifiedAtMs: this.now(), metadata: heads.toPairs(upload.metadata), attributes: attributesOf(options) };
    const manifest = heads.manifestCodec.encode({ extents: parts.map(({ extent }) => extent) });
    const ref = heads.refOf(this.pool, heads.OBJECT + upload.key);
    return commitValue(this.session, ref, { ...value, uploadId: upload.id }, manifest, options);
  }

  async abort(key: string, id: string, { signal }: CallOptions = {}): Promise<void> {
    checkKey(key);
    const end = (head: heads.Head): heads.HeadChange | undefined =>
      heads.findLease(head.uploads, id) && { head: heads.retire(head, id, 0) };
    const ref = heads.refOf(this.pool, heads.OBJECT + key);
    const limits = this.session.limits(signal);
    const { applied } = await heads.changeHead(this.session.proposer, ref, end, limits, { guard: nameGuard(ref) });
    if (!applied) throw notFound(key);
  }

  private async writePart({ key, id }: Upload, number: number, source: Source, options: StoreOptions): Promise<Part> {
    const { session, pool } = this;
    const owner = heads.OBJECT + key;
    const blocks = blocksOf(source, bodyBlockBytes(pool), options.signal);
    const extentId = randomId(session.proposer.random, 8);
    const extent = await writeExtent(session, { pool, owner, uploadId: id }, extentId, blocks, options);
    const record = { createdAtMs: this.now(), metadata: [], attributes: attributesOf(options), extent };
    await this.writeRecord(partName(id, number), owner, record, options.signal);
    return partOf(number, record);
  }

  private abandon(key: string, id: string): Promise<boolean> {
    return heads.abandonUpload(this.session.proposer, heads.refOf(this.pool, heads.OBJECT + key), id, this.session.limits());
  }

  private now(): number {
    return Math.floor(this.session.proposer.clock.now());
  }

  private async isOpen(key: string, id: string, signal?: AbortSignal): Promise<boolean> {
    const { uploads } = heads.headOf(await this.readRecord(heads.OBJECT + key, signal));
    return heads.findLease(uploads, id) !== undefined;
  }

  private async readRecord(name: string, signal: AbortSignal | undefined): Promise<Header> {
    return (await readHeader(this.session.proposer, heads.refOf(this.pool, name), this.session.limits(signal))).header;
  }

  private async writeRecord(name: string, owner: string, record: UploadRecord, signal: AbortSignal | undefined): Promise<void> {
    const content = { ...NO_PAGES, tombstone: false, meta: recordCodec.encode(record), owner, due: false };
    const ref = heads.refOf(this.pool, name);
    await writeBlock(this.session.proposer, ref, { decide: () => ({ kind: "write", content }) }, this.session.limits(signal));
  }

  private async *scan(
    prefix: string,
    after: string,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<{ name: string; header: Header }> {
    const scan = { prefix, after, limit: LISTING_STEP };
    for await (const blocks of listBlocks(this.session.proposer, this.pool.id, scan, () => this.session.limits(signal)))
      yield* blocks;
  }
}

function partName(id: string, number: number): string {
  return heads.bodyPrefix(id) + PART + String(number).padStart(5, "0");
}

function partOf(number: number, { createdAtMs, attributes, extent }: UploadRecord): Part {
  return {
    number,
    size: (extent as heads.Extent).size,
    createdAtMs,
    attributes: heads.fromPairs(attributes),
    extent: extent as heads.Extent,
  };
}

function uploadOf(name: string, header: Header): Upload {
  const { createdAtMs, metadata, attributes } = recordCodec.decode(header.meta);
  const id = name.slice(name.lastIndexOf("\0") + 1);
  return {
    key: header.owner.slice(1),
    id,
    createdAtMs,
    metadata: heads.fromPairs(metadata),
    attributes: heads.fromPairs(attributes),
  };
}

function notFound(key: string): StrewnError {
  return new StrewnError("NOT_FOUND", `no such upload of ${quote(key)} is open`);
}

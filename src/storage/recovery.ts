import { randomUUID } from "node:crypto";
import { rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { sleep, systemClock } from "../base/clock.js";
import { messageOf } from "../base/errors.js";
import type { Log } from "../base/job.js";
import { keepUnknownFields } from "../base/wire/unknown.js";
import { withBlock } from "../protocol/holder/pins.js";
import { NO_SLOT, type BlockRecord, type StoredPage } from "../protocol/holder/store.js";
import { emptySummary } from "../protocol/holder/group-summary.js";
import { blockCodec } from "./block-reader.js";
import { newestFrames, soundFrames } from "./commit-log.js";
import { isolationFlaw, newDatabase, repairDatabase } from "./database.js";
import type { Database } from "./database-types.js";
import { DiskStore, type DiskOptions } from "./disk-store.js";
import { isPresent, syncFolder } from "./files.js";
import type { Folder } from "./folder.js";
import { replay, type Changes } from "./journal.js";
import { BLOCKS, CHECKPOINTS, parseBlockKey, tinyPageKey } from "./keys.js";
import { DamageError, unseal } from "./seal.js";
import { areSectorsSound } from "./sectors.js";
import { entriesUnder, parseCheckpoint } from "./tables.js";

const RECORDS_PER_COMMIT = 512;
const SHORTAGE_MESSAGE = /No space left|quota exceeded|Too many open files|Cannot allocate|Read-only|Permission denied/;
/** Any error of the system but a missing or truncated file. */
const PASSING_MESSAGE = /^IO error(?!.*(No such file|Invalid argument))/;
/** A salvage that meets a read error starts over after each of these. Only then does it leave out what it cannot read. */
const SALVAGE_PAUSES_MS = [500, 2000, 8000];
const NOT_ISOLATED =
  "a disk that hangs can stop the other disks of this process; set TMPDIR to a writable folder that is not mounted noexec";

/** The damaged database could not be read, but may be later. */
class PassingError extends Error {}

/** Told why a part of the damaged database cannot be read. Throws, unless the salvage is to go on without that part. */
type OnUnreadable = (error: unknown) => undefined;

/** Notes for good that this node may have lost a record. It votes again only in new tenures. */
export async function markDamaged(folder: Folder, error: DamageError, log: Log): Promise<void> {
  log.error({ cause: error.message }, "the disk is damaged: keeping what verifies, and rejoining every group");
  await folder.update({ damaged: true, damageId: randomUUID() });
}

/** Opens a node's store, first salvaging its database if that is damaged. */
export async function openStore(folder: Folder, options: Omit<DiskOptions, "isNew">, log: Log): Promise<DiskStore> {
  const open = (): Promise<DiskStore> => DiskStore.open(folder.path, { ...options, isNew: folder.identity.clusterId === "" });
  const cause = await isolationFlaw(join(folder.path, "level"));
  if (cause) log.warn({ cause }, NOT_ISOLATED);
  await folder.syncNames();
  if (!folder.identity.damaged) {
    try {
      return await open();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      await markDamaged(folder, error, log);
    }
  }
  await salvage(folder.path, options.capacityBytes, log);
  await folder.update({ damaged: false });
  return open();
}

async function salvage(folder: string, capacityBytes: number | undefined, log: Log): Promise<void> {
  for (let tries = 0; ; tries++) {
    const onUnreadable: OnUnreadable = (error) => {
      const cause = messageOf(error);
      // Going on without room, files or rights would throw sound records away.
      if (SHORTAGE_MESSAGE.test(cause)) throw error;
      if (PASSING_MESSAGE.test(cause) && tries < SALVAGE_PAUSES_MS.length) throw new PassingError(cause);
      log.warn({ cause }, "part of the database cannot be read");
    };
    try {
      return await rewriteDatabase(folder, capacityBytes, onUnreadable);
    } catch (error) {
      if (!(error instanceof PassingError)) throw error;
      log.warn({ cause: error.message }, "the damaged database cannot be read; trying again before giving up any of it");
      await sleep(systemClock, SALVAGE_PAUSES_MS[tries]);
    }
  }
}

/** Copies the records that verify to a new database, as belonging to no tenure. Safe to cut short at any point. */
async function rewriteDatabase(folder: string, capacityBytes: number | undefined, onUnreadable: OnUnreadable): Promise<void> {
  const [current, damaged, fresh] = ["level", "level.damaged", "level.new"].map((name) => join(folder, name));
  if (await isPresent(current)) {
    await rm(damaged, { recursive: true, force: true });
    await rename(current, damaged);
  }
  await rm(fresh, { recursive: true, force: true });
  const store = await DiskStore.open(folder, { capacityBytes, isNew: true, onFailure: () => undefined }, "level.new");
  let old: Database | undefined;
  try {
    old = await openDamaged(damaged, onUnreadable);
    let copied = 0;
    const logged: Changes = old ? await replayDamaged(old, damaged, store, onUnreadable) : new Map();
    const valueOf = async (key: string): Promise<Buffer | undefined> => logged.get(key) ?? old?.get(key).catch(onUnreadable);
    for await (const [key, record] of old ? soundRecords(old, logged, onUnreadable) : []) {
      const { pool, name } = parseBlockKey(key);
      await withBlock(store, { pool }, name, () => copyRecord(store, valueOf, key, record));
      if (++copied % RECORDS_PER_COMMIT === 0) await store.sync();
    }
    await store.journal.rest();
  } finally {
    await Promise.all([old?.close(), store.close()]);
  }
  await rename(fresh, current);
  await syncFolder(folder);
  await rm(damaged, { recursive: true, force: true });
}

async function openDamaged(path: string, onUnreadable: OnUnreadable): Promise<Database | undefined> {
  const open = async (): Promise<Database> => {
    const db = newDatabase(path, false);
    await db.open();
    return db;
  };
  if (!(await isPresent(path))) return undefined;
  return open().catch((error: Error) => {
    // A repair drops each table that it cannot read.
    onUnreadable(error.cause ?? error);
    return repairDatabase(path).then(open);
  });
}

/** What the commits that verify add to Level's newest checkpoint. Their pages are written again. */
async function replayDamaged(db: Database, path: string, { segments }: DiskStore, onUnreadable: OnUnreadable): Promise<Changes> {
  const markers = (await entriesUnder(db, CHECKPOINTS).catch(onUnreadable)) ?? [];
  const newest = markers.findLast((marker) => unseal(...marker));
  const checkpoint = newest && parseCheckpoint(newest[0], unseal(...newest) as Buffer);
  const frames = await (checkpoint ? soundFrames(path, checkpoint.salt, checkpoint.commit) : newestFrames(path));
  const changes = await replay(frames, segments.small);
  segments.small.end();
  await segments.small.sync();
  return changes;
}

async function* soundRecords(db: Database, logged: Changes, onUnreadable: OnUnreadable): AsyncGenerator<[string, BlockRecord]> {
  for (const [key, sealed] of logged) {
    const value = sealed && key.startsWith(BLOCKS) && unseal(key, sealed);
    if (value) yield [key, blockCodec.decode(value)];
  }
  // A damaged key can be out of order, and would end a scan of a range too soon.
  const iterator = db.iterator();
  const next = (): Promise<[string, Buffer] | undefined> => iterator.next().catch(onUnreadable);
  for (let entry = await next(); entry; entry = await next()) {
    const value = entry[0].startsWith(BLOCKS) && !logged.has(entry[0]) && unseal(...entry);
    if (value) yield [entry[0], blockCodec.decode(value)];
  }
  await iterator.close();
}

async function copyRecord(
  store: DiskStore,
  valueOf: (key: string) => Promise<Buffer | undefined>,
  key: string,
  record: BlockRecord,
): Promise<void> {
  const { pool, name } = parseBlockKey(key);
  const { group } = record;
  const save = (pages: StoredPage[]): void => {
    const before = store.block(pool, name);
    const after = { ...record, slot: NO_SLOT, pending: false, pages: [...(before?.pages ?? []), ...pages] };
    store.putBlock(pool, name, before, after, "lazy");
  };
  if (store.block(pool, name)) return;
  save(record.pages.filter(({ place }) => place.offset + place.length <= (store.segments.all.get(place.segment)?.size ?? -1)));
  for (const page of record.pages.filter(({ place }) => place.segment === 0)) {
    const bytes = await valueOf(tinyPageKey(page.place.offset));
    if (!bytes || !areSectorsSound(name, page.place.sectors, 0, bytes)) continue;
    await store.placePage(bytes, page.place.sectors, (place) => save([{ ...page, place: keepUnknownFields(place, page.place) }]));
  }
  const standing = { epoch: 0, slot: NO_SLOT, tenure: 0, voter: false, floor: "", leftovers: true, scrubbedAtMs: 0 };
  if (!store.group(pool, group)) store.putGroup({ pool, group, ...standing, ...emptySummary() }, "lazy");
}

import type { Duplex, Readable } from "node:stream";
import { joinChunks } from "../base/bytes.js";
import type { ObjectInfo } from "../client/api.js";
import { checkGet } from "../client/checks.js";
import { OBJECTS } from "../client/remote/messages.js";
import type { GetRequest, ListRequest, ObjectList, ObjectName } from "../client/remote/messages.js";
import { publicInfo } from "../client/stored-object.js";
import { BLOCK_BYTES_MAX } from "../protocol/header.js";
import type { Served } from "../rpc/server.js";
import { service } from "../rpc/services.js";
import { receivePut } from "./put.js";
import { TRANSFER_BYTES, type Reception, type Visit } from "./visit.js";

const PAGE_OBJECTS_MAX = 1000;
/** Well below the 4 MiB that gRPC clients accept by default. */
const PAGE_BYTES_MAX = 2 << 20;

export function objectsService(reception: Reception): Served {
  const handlers = {
    Put: reception.answering<Readable>(receivePut),
    PutWithProgress: reception.streaming(putWithProgress),
    Get: reception.streaming<{ request: GetRequest }>((visit, { request }) => get(visit, request)),
    Stat: reception.answering<{ request: GetRequest }>((visit, { request: { pool, key, consistency } }) =>
      visit.pool(pool).stat(key, visit.readOptions(consistency)),
    ),
    Delete: reception.answering<{ request: ObjectName & { ifVersion?: string } }>(async (visit, { request }) => ({
      existed: await visit.pool(request.pool).delete(request.key, { ifVersion: request.ifVersion, signal: visit.signal }),
    })),
    List: reception.answering<{ request: ListRequest }>((visit, { request }) =>
      visit.lanes.short.run(visit, { bytes: TRANSFER_BYTES }, () => list(visit, request)),
    ),
  };
  return { definition: service(OBJECTS), handlers };
}

async function putWithProgress(visit: Visit, stream: Duplex): Promise<void> {
  let reporting: NodeJS.Immediate | undefined;
  // Reports are dropped rather than queued, and a short put's only one is overtaken by its result.
  const report = (storedBytes: number): void => {
    clearImmediate(reporting);
    reporting = setImmediate(() => stream.writableNeedDrain || stream.destroyed || stream.write({ storedBytes }));
  };
  const info = await receivePut(visit, stream, report).finally(() => clearImmediate(reporting));
  stream.write({ storedBytes: info.size, info });
}

async function get(visit: Visit, { pool, key, offset, length, consistency }: GetRequest): Promise<void> {
  checkGet(key, { offset, length });
  const range = offset === 0 && length === undefined ? undefined : () => ({ offset, length: length ?? Infinity });
  // The size is not known yet, so room is taken for the most that a head can hold.
  const long = await visit.lanes.short.run(visit, { bytes: Math.min(length ?? Infinity, BLOCK_BYTES_MAX) }, async () => {
    const opened = await visit.pool(pool).open(key, { ...visit.readOptions(consistency), range });
    const { object, chunks } = opened;
    if (Array.isArray(chunks)) return visit.sendData(joinChunks(chunks), { info: publicInfo(object) });
    return opened;
  });
  if (!long) return;
  const lane = long.range.length > BLOCK_BYTES_MAX ? visit.lanes.downloads : visit.lanes.short;
  await lane.run(visit, { bytes: Math.min(long.range.length, TRANSFER_BYTES) }, async () => {
    await visit.send({ info: publicInfo(long.object) });
    for await (const chunk of long.chunks) await visit.sendData(chunk);
  });
}

async function list(visit: Visit, { pool, prefix, startAfter, limit }: ListRequest): Promise<ObjectList> {
  const count = Math.min(limit || PAGE_OBJECTS_MAX, PAGE_OBJECTS_MAX);
  const objects: ObjectInfo[] = [];
  let bytes = 0;
  for await (const object of visit.pool(pool).scan({ prefix, startAfter, step: count + 1, signal: visit.signal })) {
    if (objects.length === count || bytes > PAGE_BYTES_MAX) return { objects, nextStartAfter: objects[objects.length - 1].key };
    objects.push(publicInfo(object));
    bytes += Buffer.byteLength(object.key + JSON.stringify(object.metadata));
  }
  return { objects, nextStartAfter: "" };
}

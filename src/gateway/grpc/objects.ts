import type { Duplex, Readable } from "node:stream";
import { joinChunks } from "../../base/bytes.js";
import type * as wire from "../../base/generated/v1.js";
import type { ObjectInfo } from "../../model/api.js";
import { checkGet } from "../../model/checks.js";
import { OBJECTS } from "../../client/remote/messages.js";
import { publicInfo } from "../../model/objects/stored-object.js";
import { BLOCK_BYTES_MAX } from "../../protocol/header.js";
import type { Served } from "../../rpc/server.js";
import { service } from "../../rpc/services.js";
import { TRANSFER_BYTES } from "../admission-queue.js";
import type { CallContext } from "./call-context.js";
import type { Dispatcher } from "./dispatcher.js";
import { receivePut } from "./put.js";

const PAGE_OBJECTS_MAX = 1000;
/** Well below the 4 MiB that gRPC clients accept by default. */
const PAGE_BYTES_MAX = 2 << 20;

export function objectsService(dispatcher: Dispatcher): Served {
  const handlers = {
    Put: dispatcher.answering<Readable>(receivePut),
    PutWithProgress: dispatcher.streaming(putWithProgress),
    Get: dispatcher.streaming<{ request: wire.GetRequest }>((context, { request }) => get(context, request)),
    Stat: dispatcher.answering<{ request: wire.StatRequest }>((context, { request: { pool, key, consistency } }) =>
      context.pool(pool).stat(key, context.readOptions(consistency)),
    ),
    Delete: dispatcher.answering<{ request: wire.DeleteRequest }>(async (context, { request }): Promise<wire.Deleted> => ({
      existed: await context.pool(request.pool).delete(request.key, { ifVersion: request.ifVersion, signal: context.signal }),
    })),
    List: dispatcher.answering<{ request: wire.ListRequest }>((context, { request }) =>
      context.queues.short.run(context, { bytes: TRANSFER_BYTES }, () => list(context, request)),
    ),
  };
  return { definition: service(OBJECTS), handlers };
}

async function putWithProgress(context: CallContext, stream: Duplex): Promise<void> {
  let reporting: NodeJS.Immediate | undefined;
  // Reports are dropped rather than queued, and a short put's only one is overtaken by its result.
  const report = (storedBytes: number): void => {
    clearImmediate(reporting);
    reporting = setImmediate(
      () => stream.writableNeedDrain || stream.destroyed || stream.write({ storedBytes } satisfies wire.PutProgress),
    );
  };
  const info = await receivePut(context, stream, report).finally(() => clearImmediate(reporting));
  stream.write({ storedBytes: info.size, info } satisfies wire.PutProgress);
}

async function get(context: CallContext, { pool, key, offset, length, consistency }: wire.GetRequest): Promise<void> {
  checkGet(key, { offset, length });
  const range = offset === 0 && length === undefined ? undefined : () => ({ offset, length: length ?? Infinity });
  // The size is not known yet, so room is taken for the most that a head can hold.
  const long = await context.queues.short.run(context, { bytes: Math.min(length ?? Infinity, BLOCK_BYTES_MAX) }, async () => {
    const opened = await context.pool(pool).open(key, { ...context.readOptions(consistency), range });
    const { object, chunks } = opened;
    if (Array.isArray(chunks)) return context.sendData(joinChunks(chunks), { info: publicInfo(object) });
    return opened;
  });
  if (!long) return;
  const queue = long.range.length > BLOCK_BYTES_MAX ? context.queues.downloads : context.queues.short;
  await queue.run(context, { bytes: Math.min(long.range.length, TRANSFER_BYTES) }, async () => {
    await context.send({ info: publicInfo(long.object) } satisfies Partial<wire.GetResponse>);
    for await (const chunk of long.chunks) await context.sendData(chunk);
  });
}

async function list(context: CallContext, { pool, prefix, startAfter, limit }: wire.ListRequest): Promise<wire.ObjectList> {
  const count = Math.min(limit || PAGE_OBJECTS_MAX, PAGE_OBJECTS_MAX);
  const objects: ObjectInfo[] = [];
  let bytes = 0;
  for await (const object of context.pool(pool).scan({ prefix, startAfter, step: count + 1, signal: context.signal })) {
    if (objects.length === count || bytes > PAGE_BYTES_MAX) return { objects, nextStartAfter: objects[objects.length - 1].key };
    objects.push(publicInfo(object));
    bytes += Buffer.byteLength(object.key + JSON.stringify(object.metadata));
  }
  return { objects, nextStartAfter: "" };
}

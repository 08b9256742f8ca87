import { invalid, StrewnError } from "../../base/errors.js";
import type * as wire from "../../base/generated/v1.js";
import { quote } from "../../base/text.js";
import { VOLUMES, type OpenedVolume } from "../../client/remote/messages.js";
import { runsOf } from "../../client/remote/remote-volume.js";
import { poolById } from "../../map/groups.js";
import { checkKey } from "../../model/checks.js";
import type { Session } from "../../model/session.js";
import { checkRange, openVolume, type DirectVolume } from "../../model/volumes/volume.js";
import type { Served } from "../../rpc/server.js";
import { service } from "../../rpc/services.js";
import { checkData, type CallContext } from "./call-context.js";
import type { Dispatcher } from "./dispatcher.js";
import { LruCache } from "./lru-cache.js";

const OPEN_VOLUMES_MAX = 1024;

/** Saves a look at the volume's head on every read and write. */
const openVolumes = new WeakMap<Session, LruCache<string, DirectVolume>>();

export function volumesService(dispatcher: Dispatcher): Served {
  const handlers = {
    Create: dispatcher.answering<{ request: wire.CreateVolumeRequest }>(async (context, { request }) => {
      const { pool, name, size, pageSize } = request;
      return describe(pool, await context.pool(pool).createVolume(name, { size, pageSize, signal: context.signal }));
    }),
    Open: dispatcher.answering<{ request: wire.VolumeName }>(async (context, { request: { pool, name } }) =>
      describe(pool, await context.pool(pool).openVolume(name, { signal: context.signal })),
    ),
    List: dispatcher.streaming<{ request: wire.ListVolumesRequest }>(async (context, { request }) => {
      for await (const info of context.pool(request.pool).listVolumes({ signal: context.signal })) await context.send(info);
    }),
    Delete: dispatcher.answering<{ request: wire.VolumeName }>(
      async (context, { request: { pool, name } }): Promise<wire.Deleted> => ({
        existed: await context.pool(pool).deleteVolume(name, { signal: context.signal }),
      }),
    ),
    ListStored: dispatcher.streaming(listStored),
    Read: dispatcher.streaming(read),
    Write: dispatcher.answering(write),
    Discard: dispatcher.answering<{ request: wire.VolumeRange }>(async (context, { request: { handle, offset, length } }) =>
      (await volumeOf(context, handle)).discard(offset, length, { signal: context.signal }),
    ),
  };
  return { definition: service(VOLUMES), handlers };
}

function describe(pool: string, { id, poolId, name, size, pageSize, blockSize }: DirectVolume): OpenedVolume {
  return { handle: { pool, name, id, poolId }, info: { name, size, pageSize, blockSize } };
}

async function read(context: CallContext, { request }: { request: wire.ReadVolumeRequest }): Promise<void> {
  const options = context.readOptions(request.consistency);
  const volume = await volumeOf(context, request.handle);
  checkRange(volume, request.offset, request.length);
  for (const { offset, length } of runsOf(volume.blockSize, request)) {
    await context.queues.short.run(context, { bytes: length }, async () =>
      context.sendData(await volume.read(offset, length, options)),
    );
  }
}

async function write(context: CallContext, { request }: { request: wire.WriteVolumeRequest }): Promise<void> {
  const { handle, offset, data } = request;
  checkData(data);
  await context.queues.short.run(context, { bytes: data.length, heldBytes: data.length }, async () =>
    (await volumeOf(context, handle)).write(offset, data, { signal: context.signal }),
  );
}

async function listStored(context: CallContext, { request }: { request: wire.VolumeRange }): Promise<void> {
  const volume = await volumeOf(context, request.handle);
  for await (const { index, range } of volume.storedPieces(request, context.signal))
    await context.send({ offset: index * volume.blockSize + range.offset, length: range.length } satisfies wire.StoredRange);
}

async function volumeOf(context: CallContext, handle: wire.VolumeHandle | undefined): Promise<DirectVolume> {
  if (!handle?.id) throw invalid("the request has no handle; give the one that Create or Open returned");
  const { pool, name, id } = handle;
  const volumes = openVolumes.get(context.session) ?? new LruCache<string, DirectVolume>(OPEN_VOLUMES_MAX);
  openVolumes.set(context.session, volumes);
  const key = JSON.stringify([pool, name, id]);
  const volume = volumes.get(key) ?? (await reopen(context, handle));
  if (volume.id !== id) throw new StrewnError("NOT_FOUND", `the volume ${quote(name)} was deleted; open the new one`);
  return volumes.set(key, volume);
}

/** The pool may have been renamed since the handle was made. */
function reopen(context: CallContext, { pool, poolId, name }: wire.VolumeHandle): Promise<DirectVolume> {
  const { session, signal } = context;
  const entry = poolById(session.proposer.maps.current(), poolId);
  checkKey(name, "a volume's name");
  return entry ? openVolume(session, entry, name, signal) : context.pool(pool).openVolume(name, { signal });
}

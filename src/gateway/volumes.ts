import { invalid, StrewnError } from "../base/errors.js";
import { quote } from "../base/text.js";
import type { VolumeOptions } from "../client/api.js";
import { VOLUMES, type OpenedVolume, type VolumeHandle, type VolumeName, type VolumeRange } from "../client/remote/messages.js";
import { runsOf } from "../client/remote/remote-volume.js";
import type { Session } from "../client/session.js";
import { checkRange, type DirectVolume } from "../client/volume.js";
import type { Served } from "../rpc/server.js";
import { service } from "../rpc/services.js";
import { Recent } from "./recent.js";
import { checkData, type Reception, type Visit } from "./visit.js";

const OPEN_VOLUMES_MAX = 1024;

/** Saves a look at the volume's head on every read and write. */
const openVolumes = new WeakMap<Session, Recent<string, DirectVolume>>();

export function volumesService(reception: Reception): Served {
  const handlers = {
    Create: reception.answering<{ request: VolumeName & VolumeOptions }>(async (visit, { request }) => {
      const { pool, name, size, pageSize } = request;
      return describe(pool, await visit.pool(pool).createVolume(name, { size, pageSize, signal: visit.signal }));
    }),
    Open: reception.answering<{ request: VolumeName }>(async (visit, { request: { pool, name } }) =>
      describe(pool, await visit.pool(pool).openVolume(name, { signal: visit.signal })),
    ),
    List: reception.streaming<{ request: { pool: string } }>(async (visit, { request }) => {
      for await (const info of visit.pool(request.pool).listVolumes({ signal: visit.signal })) await visit.send(info);
    }),
    Delete: reception.answering<{ request: VolumeName }>(async (visit, { request: { pool, name } }) => ({
      existed: await visit.pool(pool).deleteVolume(name, { signal: visit.signal }),
    })),
    ListStored: reception.streaming(listStored),
    Read: reception.streaming(read),
    Write: reception.answering(write),
    Discard: reception.answering<{ request: VolumeRange }>(async (visit, { request: { handle, offset, length } }) =>
      (await volumeOf(visit, handle)).discard(offset, length, { signal: visit.signal }),
    ),
  };
  return { definition: service(VOLUMES), handlers };
}

function describe(pool: string, { id, name, size, pageSize, blockSize }: DirectVolume): OpenedVolume {
  return { handle: { pool, name, id }, info: { name, size, pageSize, blockSize } };
}

async function read(visit: Visit, { request }: { request: VolumeRange & { consistency: number } }): Promise<void> {
  const options = visit.readOptions(request.consistency);
  const volume = await volumeOf(visit, request.handle);
  checkRange(volume, request.offset, request.length);
  for (const { offset, length } of runsOf(volume.blockSize, request)) {
    await visit.lanes.short.run(visit, { bytes: length }, async () => visit.sendData(await volume.read(offset, length, options)));
  }
}

async function write(visit: Visit, { request }: { request: VolumeRange & { data: Uint8Array } }): Promise<void> {
  const { handle, offset, data } = request;
  checkData(data);
  await visit.lanes.short.run(visit, { bytes: data.length, heldBytes: data.length }, async () =>
    (await volumeOf(visit, handle)).write(offset, data, { signal: visit.signal }),
  );
}

async function listStored(visit: Visit, { request }: { request: VolumeRange }): Promise<void> {
  const volume = await volumeOf(visit, request.handle);
  for await (const { index, range } of volume.storedPieces(request, visit.signal))
    await visit.send({ offset: index * volume.blockSize + range.offset, length: range.length });
}

async function volumeOf(visit: Visit, handle: VolumeHandle | null): Promise<DirectVolume> {
  if (!handle?.id) throw invalid("the request has no handle; give the one that Create or Open returned");
  const { pool, name, id } = handle;
  const volumes = openVolumes.get(visit.session) ?? new Recent<string, DirectVolume>(OPEN_VOLUMES_MAX);
  openVolumes.set(visit.session, volumes);
  const key = JSON.stringify([pool, name, id]);
  const volume = volumes.get(key) ?? (await visit.pool(pool).openVolume(name, { signal: visit.signal }));
  if (volume.id !== id) throw new StrewnError("NOT_FOUND", `the volume ${quote(name)} was deleted; open the new one`);
  return volumes.set(key, volume);
}

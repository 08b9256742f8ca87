import { join } from "node:path";
import { Level } from "level";
import { StrewnError } from "../base/errors.js";
import type { ClusterMap } from "../map/types.js";
import { mapCodec, type Folder } from "../storage/folder.js";
import { seal, unseal } from "../storage/seal.js";

/** A bound on the map's size. */
export interface MapLimit {
  /** Completes "that … allows". */
  name: string;
  bytesMax: number;
  /** What a slot adds for good when it gets another holder. */
  slotBytes: number;
  /** At most what the map's protobuf takes. */
  bytesOf(map: ClusterMap): number;
  cure: string;
}

/** Where the map is kept. */
export interface MapStore {
  load(): Promise<ClusterMap | undefined>;
  /**
   * Durable when it resolves. Unless the stored epoch is `previousEpoch` (0: no map), it stores nothing and fails with
   * `CONDITION_FAILED`. After any other failure the map may have been stored.
   */
  save(map: ClusterMap, previousEpoch: number): Promise<void>;
  /** Absent or undefined: it takes any map that can be sent. */
  limitFor?(map: ClusterMap): MapLimit | undefined;
  close(): Promise<void>;
}

export function conflict(): StrewnError {
  return new StrewnError("CONDITION_FAILED", "the map has changed meanwhile");
}

const KEY = "map";

/** For a single coordinator. */
export class LevelMapStore implements MapStore {
  private saving: Promise<unknown> = Promise.resolve();
  /** Spares a save from decoding the stored map. Unknown until one has succeeded, and after one has failed. */
  private savedEpoch: number | undefined;

  private constructor(
    private readonly db: Level<string, Buffer>,
    private readonly folder: Folder,
  ) {}

  static async open(folder: Folder): Promise<LevelMapStore> {
    await folder.syncNames();
    const db = new Level<string, Buffer>(join(folder.path, "level"), { valueEncoding: "buffer" });
    await db.open();
    return new LevelMapStore(db, folder);
  }

  /** Level can silently forget its last writes, and an epoch must never be used twice, so a file has the map too. */
  async load(): Promise<ClusterMap | undefined> {
    const sealed = await this.db.get(KEY);
    const bytes = sealed && unseal(KEY, sealed);
    const copies = [bytes && mapCodec.decode(bytes), await this.folder.readMap()].filter((map) => map !== undefined);
    if (copies.length > 0 || (!sealed && this.folder.identity.clusterId === ""))
      return copies.sort((a, b) => b.epoch - a.epoch)[0];
    throw new StrewnError(
      "DATA_LOST",
      `the map in ${this.folder.path} is damaged; start with an empty --dir and --restore-from NODE`,
    );
  }

  save(map: ClusterMap, previousEpoch: number): Promise<void> {
    const write = async (): Promise<void> => {
      if ((this.savedEpoch ?? (await this.load())?.epoch ?? 0) !== previousEpoch) throw conflict();
      this.savedEpoch = undefined;
      await this.folder.markFor(map);
      await Promise.all([this.db.put(KEY, seal(KEY, mapCodec.encode(map)), { sync: true }), this.folder.writeMap(map)]);
      if (this.folder.identity.clusterId !== map.clusterId) await this.folder.update({ clusterId: map.clusterId });
      this.savedEpoch = map.epoch;
    };
    return (this.saving = this.saving.then(write, write));
  }

  close(): Promise<void> {
    return this.db.close();
  }
}

import { randomBytes } from "node:crypto";
import { gunzipSync, gzipSync } from "node:zlib";
import { messageOf, StrewnError } from "../../base/errors.js";
import type { ClusterMap } from "../../map/types.js";
import { FOLDER_FORMAT as FORMAT, formatFor, mapCodec } from "../../storage/folder.js";
import { conflict, type MapStore } from "../map-store.js";
import { base64, type Compare, type EtcdClient, type KeyValue, type Range } from "./client.js";

// The value is the format in one byte, a random id of the save, and the map in gzip.
const SAVE_ID_BYTES = 16;

interface Stored {
  /** "0" while there is no map, which is how etcd compares an absent key. */
  revision: string;
  map?: ClusterMap;
}

interface Outcome {
  header: { revision: string };
  succeeded?: boolean;
  responses?: { response_range?: Range }[];
}

/** Each save compares the key's revision, so no two maps get one epoch, whoever thinks itself active. */
export class EtcdMapStore implements MapStore {
  private readonly key: string;
  private known: Stored = { revision: "0" };

  /** A save also needs `fences` to hold, which keeps a deposed coordinator from changing the map behind its successor. */
  constructor(
    private readonly etcd: EtcdClient,
    private readonly fences: Compare[] = [],
  ) {
    this.key = etcd.key("map");
  }

  async load(): Promise<ClusterMap | undefined> {
    return (await this.read()).map;
  }

  async save(map: ClusterMap, previousEpoch: number): Promise<void> {
    const before = epochOf(this.known) === previousEpoch ? this.known : await this.read();
    if (epochOf(before) !== previousEpoch) throw conflict();
    const value = encode(map);
    const put = { request_put: { key: this.key, value } };
    const { revision, found, isRetry } = await this.ifUnchanged(before, this.fences, [put]);
    if (revision || found?.value === value) {
      this.known = { revision: revision ?? (found as KeyValue).mod_revision, map };
      return;
    }
    const now = (this.known = decode(found));
    // An earlier try may have committed and been overwritten since, unless the very next map is another's.
    if (!isRetry || epochOf(now) <= map.epoch) throw conflict();
    throw new StrewnError("OUTCOME_UNKNOWN", "etcd's answer was lost, and the map has changed since");
  }

  /** The client belongs to the caller. */
  close(): Promise<void> {
    return Promise.resolve();
  }

  /** The map travels only when it has changed. */
  private async read(): Promise<Stored> {
    const before = this.known;
    const { revision, found } = await this.ifUnchanged(before, [], []);
    return revision ? before : (this.known = decode(found));
  }

  /** Resolves to etcd's revision if the conditions held, and else to what the key holds. */
  private async ifUnchanged(
    since: Stored,
    fences: Compare[],
    success: object[],
  ): Promise<{ revision?: string; found?: KeyValue; isRetry: boolean }> {
    const compare = [{ key: this.key, target: "MOD", mod_revision: since.revision }, ...fences];
    const failure = [{ request_range: { key: this.key } }];
    const { reply, isRetry } = await this.etcd.call<Outcome>("kv/txn", { compare, success, failure });
    if (reply.succeeded) return { revision: reply.header.revision, isRetry };
    return { found: reply.responses?.[0].response_range?.kvs?.[0], isRetry };
  }
}

function epochOf({ map }: Stored): number {
  return map?.epoch ?? 0;
}

function encode(map: ClusterMap): string {
  return base64(Buffer.concat([Buffer.of(formatFor(map)), randomBytes(SAVE_ID_BYTES), gzipSync(mapCodec.encode(map))]));
}

function decode(found: KeyValue | undefined): Stored {
  if (!found) return { revision: "0" };
  const bytes = Buffer.from(found.value ?? "", "base64");
  if (bytes[0] > FORMAT) {
    const cure = "upgrade Strewn, or give another --etcd-prefix if the key is not Strewn's";
    throw new StrewnError("REFUSED", `the map in etcd has format ${bytes[0]}, newer than ${FORMAT}; ${cure}`);
  }
  try {
    return { revision: found.mod_revision, map: mapCodec.decode(gunzipSync(bytes.subarray(1 + SAVE_ID_BYTES))) };
  } catch (error) {
    const cure = "start with another --etcd-prefix and --restore-from NODE";
    throw new StrewnError("DATA_LOST", `the map in etcd is damaged (${messageOf(error)}); ${cure}`);
  }
}

import { messageOf, StrewnError } from "../../base/errors.js";
import type { ClusterMap } from "../../map/types.js";
import { conflict, type MapLimit, type MapStore } from "../map-store.js";
import { base64, type Compare, type EtcdClient, type KeyValue, type Range } from "./client.js";
import { decode, encode, isOneValue, ONE_VALUE_LIMIT, partCountOf, REQUEST_BYTES_MAX, saveIdOf } from "./map-value.js";

const PARTS = "map.parts";
const READ_TRIES = 5;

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

/**
 * Each save compares the key's revision, so no two maps get one epoch, whoever thinks itself active. A large map's further
 * parts are stored first, under the save's own id, and count only once the key names them.
 */
export class EtcdMapStore implements MapStore {
  private readonly key: string;
  private known: Stored = { revision: "0" };
  /** etcd has held a value above its default limit, so the limit is unknown. */
  private isLimitRaised = false;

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

  limitFor(map: ClusterMap): MapLimit | undefined {
    return isOneValue(map) && !this.isLimitRaised ? ONE_VALUE_LIMIT : undefined;
  }

  async save(map: ClusterMap, previousEpoch: number): Promise<void> {
    const before = epochOf(this.known) === previousEpoch ? this.known : await this.read();
    if (epochOf(before) !== previousEpoch) throw conflict();
    const { head, parts } = encode(map);
    const saveId = saveIdOf(head);
    for (const [at, part] of parts.entries()) {
      const put = { request_put: { key: this.partKey(saveId, at), value: base64(part) } };
      if (!(await this.ifUnchanged(before, this.fences, [put])).revision) throw conflict();
    }
    const value = base64(head);
    const commit = [{ request_put: { key: this.key, value } }, ...(isOneValue(map) ? [] : this.deletionsOfPartsBeside(saveId))];
    const { revision, found, isRetry } = await this.ifUnchanged(before, this.fences, commit);
    if (revision || found?.value === value) {
      this.isLimitRaised ||= head.length > REQUEST_BYTES_MAX;
      this.known = { revision: revision ?? (found as KeyValue).mod_revision, map };
      return;
    }
    const now = (this.known = await this.assemble(found));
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
    return revision ? before : (this.known = await this.assemble(found));
  }

  /** A save that commits meanwhile deletes the parts, and its map is then read instead. */
  private async assemble(found: KeyValue | undefined): Promise<Stored> {
    for (let tried = 0; tried < READ_TRIES; tried++) {
      if (!found) return { revision: "0" };
      const head = bytesOf(found);
      this.isLimitRaised ||= head.length > REQUEST_BYTES_MAX;
      const parts = await this.readParts(head);
      const revision = found.mod_revision;
      try {
        if (parts) return { revision, map: decode(head, parts) };
      } catch (error) {
        throw damaged(messageOf(error));
      }
      found = await this.get(this.key);
      if (found?.mod_revision === revision) throw damaged("a part is missing");
    }
    throw new StrewnError("UNAVAILABLE", "the map in etcd changes faster than it can be read; try again");
  }

  /** Undefined if one is missing. */
  private async readParts(head: Buffer): Promise<Buffer[] | undefined> {
    const parts: Buffer[] = [];
    while (parts.length < partCountOf(head)) {
      const part = await this.get(this.partKey(saveIdOf(head), parts.length));
      if (!part) return undefined;
      parts.push(bytesOf(part));
    }
    return parts;
  }

  private async get(key: string): Promise<KeyValue | undefined> {
    return (await this.etcd.call<Range>("kv/range", { key })).reply.kvs?.[0];
  }

  private partKey(saveId: string, at: number): string {
    return this.etcd.key(`${PARTS}/${saveId}/${at}`);
  }

  /** Of the map before, and of saves that failed. One that is still under way will fail on the revision. "0" follows "/". */
  private deletionsOfPartsBeside(saveId: string): object[] {
    const deletion = (from: string, to: string): object => ({
      request_delete_range: { key: this.etcd.key(PARTS + from), range_end: this.etcd.key(PARTS + to) },
    });
    return [deletion("/", `/${saveId}/`), deletion(`/${saveId}0`, "0")];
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

function bytesOf({ value = "" }: KeyValue): Buffer {
  return Buffer.from(value, "base64");
}

function damaged(cause: string): StrewnError {
  const cure = "start with another --etcd-prefix and --restore-from NODE";
  return new StrewnError("DATA_LOST", `the map in etcd is damaged (${cause}); ${cure}`);
}

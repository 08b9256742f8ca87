import { invariant } from "../base/invariant.js";
import { codec } from "../base/schema.js";
import type { BlockRecord, Pin } from "../protocol/holder/store.js";
import type { Journal } from "./journal.js";
import type { NameFilter } from "./name-filter.js";
import { RecentBlocks, type RecentBlock } from "./recent-blocks.js";
import { RecordCache } from "./record-cache.js";
import { DamageError, sealOf, unsealOrThrow } from "./seal.js";

export const blockCodec = codec<BlockRecord>("strewn.internal.v1.BlockRecord");

/** A block that is in use. Once loaded, its record follows every change. */
class PinnedBlock {
  pins = 0;
  /** "unconfirmed": it has no record, but the index has not been asked, since nobody has named its group. */
  state: "unread" | "unconfirmed" | "known" = "unread";
  record: BlockRecord | undefined = undefined;
  loading: Promise<void> | undefined = undefined;

  constructor(readonly block: RecentBlock) {}

  isLoadedFor(group: number | undefined): boolean {
    return this.state === "known" || (this.state === "unconfirmed" && group === undefined);
  }

  set(record: BlockRecord | undefined, isKnown: boolean): void {
    this.record = record;
    this.state = isKnown ? "known" : "unconfirmed";
  }
}

/** Finds and verifies blocks' records, and keeps in memory those that are pinned, or have just been read or changed. */
export class BlockReader {
  readonly recent = new RecentBlocks();
  private readonly cache = new RecordCache();
  private readonly pinned = new Map<string, PinnedBlock>();

  constructor(
    private readonly journal: Journal,
    private readonly nameFilter: NameFilter,
  ) {}

  pin(pool: number, name: string, group: number | undefined): Pin {
    this.journal.throwIfFailed();
    const block = this.recent.get(pool, name);
    const pinned = this.pinned.get(block.key) ?? new PinnedBlock(block);
    const loading = this.load(pinned, group);
    if (pinned.pins++ === 0) this.pinned.set(block.key, pinned);
    return { loading, release: () => void (--pinned.pins === 0 && this.pinned.delete(block.key)) };
  }

  get(pool: number, name: string, group: number | undefined): BlockRecord | undefined {
    this.journal.throwIfFailed();
    const block = this.recent.get(pool, name);
    if (block.isKnown) return block.record;
    const pinned = this.pinned.get(block.key);
    invariant(pinned?.isLoadedFor(group), "a block is pinned while it is used");
    return pinned?.record;
  }

  change(block: RecentBlock, record: BlockRecord | undefined): void {
    this.recent.change(block, record);
    this.cache.delete(block.key);
    this.pinned.get(block.key)?.set(record, true);
  }

  private load(pinned: PinnedBlock, group: number | undefined): Promise<void> | undefined {
    const { block } = pinned;
    if (pinned.isLoadedFor(group)) return undefined;
    if (pinned.loading) return pinned.loading.then(() => this.load(pinned, group));
    const record = block.isKnown ? block.record : this.cache.get(block.key);
    if (record || block.isKnown || this.nameFilter.rulesOut(block.key)) return void pinned.set(record, true);
    return (pinned.loading = this.read(pinned, group));
  }

  /** The index repeats each record's checksum, so a record that Level has lost, or brought back, shows. */
  private async read(pinned: PinnedBlock, group: number | undefined): Promise<void> {
    const { journal } = this;
    const { block } = pinned;
    const { key } = block;
    try {
      const [sealed, inGroup] = await journal.read(group === undefined ? [key] : [key, block.keysIn(group).index]);
      const record = sealed && blockCodec.decode(unsealOrThrow(key, sealed));
      const home = record?.group ?? group;
      const keys = home === undefined ? undefined : block.keysIn(home);
      const [indexed] = keys && home !== group ? await journal.read([keys.index]) : [inGroup];
      const [mark] = keys && record?.pending ? await journal.read([keys.pendingKey]) : [true];
      // After a change, what was read is outdated, and may be of two versions.
      if (pinned.state === "known") return;
      if (sealed ? !indexed?.equals(sealOf(sealed)) : indexed)
        throw new DamageError(`the index disagrees with ${JSON.stringify(key)}`);
      if (!mark) throw new DamageError("a block's mark of pending work is missing");
      pinned.set(record, keys !== undefined);
      if (sealed && record) this.cache.add(key, record, sealed.length);
    } catch (error) {
      throw journal.fail(error);
    } finally {
      pinned.loading = undefined;
    }
  }
}

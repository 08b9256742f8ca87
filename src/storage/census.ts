import { crc32 } from "node:zlib";
import type { Job } from "../base/job.js";
import { BloomFilter } from "./bloom-filter.js";
import type { Journal } from "./journal.js";
import { blockKeyOfIndex, BLOCKS, GROUP_LISTS } from "./keys.js";
import { DamageError } from "./seal.js";
import type { Space } from "./space.js";

const BLOCKS_EXPECTED_MIN = 1 << 16;
/** A guess, for the size of the filter. One that proves too small is replaced. */
const LEVEL_BYTES_PER_BLOCK = 512;

/**
 * Knows of most absent blocks that they are absent. Level compacts a table after every few hundred look-ups that pass
 * through it, so asking it about each new name would keep it rewriting itself.
 */
export class Census {
  private filter: BloomFilter | undefined;
  private coming: BloomFilter | undefined;
  private blocksCounted = 0;

  constructor(
    private readonly journal: Journal,
    private readonly room: Space,
  ) {}

  /** Deleted blocks stay in the filter, so it fills up even if the store does not. */
  readonly job: Job = {
    name: "census",
    idleMs: 5000,
    step: async (stop) => {
      if (!this.filter || this.filter.count > this.filter.capacity) await this.take(stop);
      return "idle";
    },
  };

  rulesOut(blockKey: string): boolean {
    return this.filter?.mayHave(crc32(blockKey)) === false;
  }

  noteNew(blockKey: string): void {
    const hash = crc32(blockKey);
    this.filter?.add(hash);
    this.coming?.add(hash);
  }

  /** Reads every block's key, while the store is in use. The index must name the same blocks, or one has been lost. */
  async take(stop?: AbortSignal): Promise<void> {
    const { journal } = this;
    journal.throwIfFailed();
    const filter = new BloomFilter(
      2 * Math.max(BLOCKS_EXPECTED_MIN, this.blocksCounted, this.room.levelBytes / LEVEL_BYTES_PER_BLOCK),
    );
    const snapshot = journal.tables.db.snapshot();
    for (const key of journal.unsavedKeys()) if (key.startsWith(BLOCKS)) filter.add(crc32(key));
    this.coming = filter;
    const sumOf = async (
      prefix: string,
      blockKeyOf: (key: string) => string | undefined,
      into?: BloomFilter,
    ): Promise<number> => {
      let sum = 0;
      for await (const keys of journal.tables.allKeys(prefix, snapshot)) {
        if (stop?.aborted) break;
        for (const blockKey of keys.map(blockKeyOf)) {
          if (blockKey === undefined) continue;
          const hash = crc32(blockKey);
          into?.add(hash);
          sum = (sum + hash + 1) % 2 ** 48;
        }
      }
      return sum;
    };
    try {
      const isSound = (await sumOf(BLOCKS, (key) => key, filter)) === (await sumOf(GROUP_LISTS, blockKeyOfIndex));
      if (stop?.aborted) return;
      if (!isSound) throw new DamageError("the index and the records name different blocks");
      this.filter = filter;
      this.blocksCounted = filter.count;
    } catch (error) {
      throw journal.fail(error);
    } finally {
      this.coming = undefined;
      await snapshot.close();
    }
  }
}

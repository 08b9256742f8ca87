// Carries a plan out: copies first, and deletes only if nothing has failed.

import { Budget } from "../../base/concurrency.js";
import { quoteWhole } from "../../base/text.js";
import { forEachItem } from "../batch.js";
import { note } from "../view/output.js";
import type { Progress } from "../view/progress.js";
import { stepsOf, type Plan, type Step } from "./plan.js";
import { BlockedError, ChangedError, GoneError, type Destination, type Source } from "./side.js";

const KEYS_AT_ONCE = 64;
const IN_FLIGHT_BYTES = 128 << 20;
/** About what one copy holds of a large object. */
const BUFFERED_BYTES_MAX = 16 << 20;
const READ_TRIES = 3;

type Copy = Step & { action: "copy" };

export class Transfer {
  readonly done = { copied: 0, bytes: 0, deleted: 0, failed: 0 };
  private readonly inFlight = new Budget(() => IN_FLIGHT_BYTES);
  /** Copies whose path a delete may yet clear. */
  private readonly blocked: Copy[] = [];

  constructor(
    private readonly from: Source,
    private readonly to: Destination,
    private readonly progress: Progress,
    private readonly signal: AbortSignal,
  ) {}

  async run({ copies, deletes }: Plan): Promise<void> {
    const { from, to, done } = this;
    await to.prepare();
    try {
      // The plan only counts the copies, since a pool may have more keys than memory holds.
      if (copies > 0) await this.forEach(this.copies(), (copy) => this.copyOrPostpone(copy));
      await to.flush();
      // What could not be read or written may be the new name of what would be deleted.
      if (done.failed + from.troubles.length === 0) await this.forEach(deletes, (listed) => this.delete(listed));
      else if (deletes.length > 0) note("strewn: nothing was deleted, because of the failures above");
      await to.flush();
      await this.forEach(this.blocked, (copy) => this.copyOrEscape(copy));
    } catch (error) {
      await to.flush().catch(() => undefined);
      throw error;
    }
    await to.flush();
  }

  private async forEach<T extends { key: string }>(
    items: Iterable<T> | AsyncIterable<T>,
    task: (item: T) => Promise<void>,
  ): Promise<void> {
    this.done.failed += await forEachItem(items, this.signal, task, KEYS_AT_ONCE);
  }

  private async *copies(): AsyncGenerator<Copy> {
    for await (const step of stepsOf(this.from, this.to)) if (step.action === "copy") yield step;
  }

  private async copyOrPostpone(copy: Copy): Promise<void> {
    await this.copy(copy, false).catch((error: unknown) => {
      if (!(error instanceof BlockedError)) throw error;
      this.blocked.push(copy);
    });
  }

  /** A backup must hold any key. A plain file under another name would only be in hiding. */
  private async copyOrEscape(copy: Copy): Promise<void> {
    await this.copy(copy, false).catch(async (error: unknown) => {
      if (!(error instanceof BlockedError) || !this.from.isObject(copy.key)) throw error;
      await this.copy(copy, true);
      note(`strewn: ${quoteWhole(copy.key)} cannot have its own path in TO, and is kept under a name that sync can restore`);
    });
  }

  private copy({ key, size, listed }: Copy, escape: boolean): Promise<void> {
    const { from, to, progress, done } = this;
    return this.inFlight.run(Math.min(size, BUFFERED_BYTES_MAX), async () => {
      for (let tried = 1; ; tried++) {
        try {
          return await from.read(key, async (content) => {
            await to.write(key, { ...content, chunks: progress.counting(content.chunks) }, { listed, escape });
            progress.files = ++done.copied;
            done.bytes += content.size;
          });
        } catch (error) {
          if (error instanceof GoneError) return note(`strewn: ${quoteWhole(key)} has gone from FROM since it was listed`);
          if (!(error instanceof ChangedError) || tried === READ_TRIES) throw error;
        }
      }
    });
  }

  private async delete(listed: Plan["deletes"][number]): Promise<void> {
    if (!(await this.from.lacks(listed.key))) return;
    await this.to.remove(listed);
    this.done.deleted++;
  }
}

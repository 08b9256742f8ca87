import type { Writable } from "node:stream";

const BATCH_BYTES_MAX = 1 << 20;
const BATCH_ITEMS_MAX = 512;
const LINGER_MS = 20;

/** Gathers what is sent in one turn of the event loop into few messages, and counts the bytes not yet on the wire. */
export class Outbox<Item> {
  unsentBytes = 0;
  private items: Item[] = [];
  private bytes = 0;
  private isDue = false;
  private lingering: NodeJS.Timeout | undefined;

  constructor(
    private readonly stream: Writable,
    private readonly wrap: (items: Item[]) => object,
    private readonly onSent?: () => void,
  ) {}

  /** `bytes` may be an estimate. An item that is in no hurry waits a little for others to travel with. */
  push(item: Item, bytes: number, isInHurry = true): void {
    this.items.push(item);
    this.bytes += bytes;
    this.unsentBytes += bytes;
    if (this.bytes >= BATCH_BYTES_MAX || this.items.length >= BATCH_ITEMS_MAX) return this.flush();
    if (this.isDue) return;
    if (!isInHurry) {
      this.lingering ??= setTimeout(() => this.flush(), LINGER_MS);
      return;
    }
    this.isDue = true;
    setImmediate(() => {
      this.isDue = false;
      this.flush();
    });
  }

  private flush(): void {
    const { items, bytes } = this;
    clearTimeout(this.lingering);
    this.lingering = undefined;
    this.items = [];
    this.bytes = 0;
    if (items.length === 0 || !this.stream.writable) return;
    this.stream.write(this.wrap(items), () => {
      this.unsentBytes -= bytes;
      this.onSent?.();
    });
  }
}

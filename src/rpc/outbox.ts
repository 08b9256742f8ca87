import type { Writable } from "node:stream";

const BATCH_BYTES_MAX = 1 << 20;
const BATCH_ITEMS_MAX = 512;

/** Gathers what is sent in one turn of the event loop into few messages, and counts the bytes not yet on the wire. */
export class Outbox<Item> {
  unsentBytes = 0;
  private items: Item[] = [];
  private bytes = 0;
  private isDue = false;

  constructor(
    private readonly stream: Writable,
    private readonly wrap: (items: Item[]) => object,
    private readonly onSent?: () => void,
  ) {}

  /** `bytes` may be an estimate. */
  push(item: Item, bytes: number): void {
    this.items.push(item);
    this.bytes += bytes;
    this.unsentBytes += bytes;
    if (this.bytes >= BATCH_BYTES_MAX || this.items.length >= BATCH_ITEMS_MAX) return this.flush();
    if (this.isDue) return;
    this.isDue = true;
    setImmediate(() => {
      this.isDue = false;
      this.flush();
    });
  }

  private flush(): void {
    const { items, bytes } = this;
    this.items = [];
    this.bytes = 0;
    if (items.length === 0 || !this.stream.writable) return;
    this.stream.write(this.wrap(items), () => {
      this.unsentBytes -= bytes;
      this.onSent?.();
    });
  }
}

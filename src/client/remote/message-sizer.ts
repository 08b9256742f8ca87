import { CHUNK_BYTES } from "./messages.js";

/** A put below `CHUNK_BYTES` must stay within the number of messages that a gateway takes for a short one. */
const MESSAGE_BYTES_MIN = 32 << 10;
/** What a connection may have queued before anything is known of its speed. */
const QUEUED_BYTES_MIN = 128 << 10;
const QUEUED_SECONDS = 0.25;

/**
 * Sizes the messages of one connection to its speed. Each call has one message queued, and whatever comes next waits behind
 * them all, so on a slow link they must be small. On a fast one, large messages cost less.
 */
export class MessageSizer {
  private senders = 0;
  /** Fades with time, so that it is about the bytes of the last second. */
  private recentBytes = 0;
  private fadedAt = 0;

  /** Sends bytes in parts, or one empty part, until `send` resolves to false. Resolves to whether all were sent. */
  async inParts(bytes: Uint8Array, send: (part: Uint8Array, isLast: boolean) => Promise<boolean>): Promise<boolean> {
    this.senders++;
    try {
      for (let at = 0; ;) {
        const part = bytes.subarray(at, at + this.messageBytes());
        at += part.length;
        if (!(await send(part, at === bytes.length))) return false;
        this.recentBytes = this.bytesPerSecond() + part.length;
        if (at === bytes.length) return true;
      }
    } finally {
      this.senders--;
    }
  }

  private messageBytes(): number {
    const share = (QUEUED_BYTES_MIN + this.bytesPerSecond() * QUEUED_SECONDS) / this.senders;
    return Math.min(CHUNK_BYTES, MESSAGE_BYTES_MIN * Math.max(1, Math.floor(share / MESSAGE_BYTES_MIN)));
  }

  private bytesPerSecond(): number {
    const now = performance.now();
    this.recentBytes *= Math.exp((this.fadedAt - now) / 1000);
    this.fadedAt = now;
    return this.recentBytes;
  }
}

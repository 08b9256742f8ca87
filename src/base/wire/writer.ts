const SCRATCH_BYTES = 64 << 10;
const VARINT_BYTES_MAX = 10;
/** A shorter field costs less to copy than to write on its own. */
const UNCOPIED_BYTES_MIN = 16 << 10;
const LONG_TEXT_LENGTH = 64;

/** Writes protobuf from the end to the start, so that each length is known by the time that it is needed. */
export class WireWriter {
  private buffer: Buffer = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  private at = SCRATCH_BYTES;
  /** Large byte fields, last first, and how many bytes of the buffer follow each. */
  private uncopied: { bytes: Uint8Array; following: number }[] = [];
  private uncopiedBytes = 0;

  get length(): number {
    return this.buffer.length - this.at + this.uncopiedBytes;
  }

  reset(): void {
    if (this.buffer.length > 4 * SCRATCH_BYTES) this.buffer = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
    this.at = this.buffer.length;
    if (this.uncopiedBytes > 0) this.uncopied = [];
    this.uncopiedBytes = 0;
  }

  /** The message after `headBytes` of room. Its large byte fields are parts of their own. */
  parts(headBytes: number): Uint8Array[] {
    const copied = Buffer.allocUnsafe(headBytes + this.buffer.length - this.at);
    this.buffer.copy(copied, headBytes, this.at);
    if (this.uncopiedBytes === 0) return [copied];
    const parts: Uint8Array[] = [];
    let start = 0;
    for (const { bytes, following } of this.uncopied.reverse())
      parts.push(copied.subarray(start, (start = copied.length - following)), bytes);
    return start < copied.length ? [...parts, copied.subarray(start)] : parts;
  }

  /** A whole number from 0 to 2^53. */
  varint(value: number): void {
    if (this.at < VARINT_BYTES_MAX) this.grow(VARINT_BYTES_MAX);
    if (value >= 0 && value < 128) return void (this.buffer[--this.at] = value);
    if (!(value >= 0 && value <= Number.MAX_SAFE_INTEGER)) throw new RangeError(`${value} is not a count`);
    let size = 2;
    for (let limit = 128 * 128; value >= limit; limit *= 128) size++;
    let at = (this.at -= size);
    for (; value >= 128; value = Math.floor(value / 128)) this.buffer[at++] = (value % 128) + 128;
    this.buffer[at] = value;
  }

  fixed32(value: number): void {
    if (this.at < 4) this.grow(4);
    const { buffer } = this;
    const at = (this.at -= 4);
    buffer[at] = value;
    buffer[at + 1] = value >>> 8;
    buffer[at + 2] = value >>> 16;
    buffer[at + 3] = value >>> 24;
  }

  string(text: string): void {
    const { length } = text;
    if (this.at < 3 * length) this.grow(3 * length);
    const { buffer } = this;
    let size = length;
    let done = 0;
    if (length < LONG_TEXT_LENGTH) {
      for (let code, at = this.at - length; done < length && (code = text.charCodeAt(done)) < 128; done++) buffer[at++] = code;
    }
    if (done < length) buffer.write(text, this.at - (size = Buffer.byteLength(text)));
    this.at -= size;
    this.varint(size);
  }

  bytes(bytes: Uint8Array): void {
    if (bytes.length >= UNCOPIED_BYTES_MIN) {
      this.uncopied.push({ bytes, following: this.buffer.length - this.at });
      this.uncopiedBytes += bytes.length;
    } else {
      if (this.at < bytes.length) this.grow(bytes.length);
      this.buffer.set(bytes, (this.at -= bytes.length));
    }
    this.varint(bytes.length);
  }

  /** Fields that are encoded already, in Latin-1. */
  encoded(fields: string): void {
    if (this.at < fields.length) this.grow(fields.length);
    this.buffer.write(fields, (this.at -= fields.length), "latin1");
  }

  private grow(bytes: number): void {
    const { buffer, at } = this;
    this.buffer = Buffer.allocUnsafeSlow(2 * buffer.length + bytes);
    this.at += this.buffer.length - buffer.length;
    buffer.copy(this.buffer, this.at, at);
  }
}

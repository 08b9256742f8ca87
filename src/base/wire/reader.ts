const VARINT_SCALE_MAX = 2 ** 63;

export function malformed(): Error {
  return new Error("the message is not valid protobuf");
}

/** Reads protobuf's values, and throws rather than read past the end. */
export class WireReader {
  at = 0;

  constructor(private readonly buffer: Buffer) {}

  /** Exact up to 2^53. */
  varint(): number {
    const { buffer } = this;
    for (let value = 0, scale = 1; scale <= VARINT_SCALE_MAX && this.at < buffer.length; scale *= 128) {
      const byte = buffer[this.at++];
      if (byte < 128) return value + byte * scale;
      value += (byte - 128) * scale;
    }
    throw malformed();
  }

  fixed32(): number {
    const { buffer, at } = this;
    if ((this.at += 4) > buffer.length) throw malformed();
    return (buffer[at] | (buffer[at + 1] << 8) | (buffer[at + 2] << 16) | (buffer[at + 3] << 24)) >>> 0;
  }

  /** Reads a length, and returns where that many bytes end. */
  end(): number {
    const end = this.varint() + this.at;
    if (end > this.buffer.length) throw malformed();
    return end;
  }

  string(): string {
    const end = this.end();
    return this.buffer.toString(undefined, this.at, (this.at = end));
  }

  /** A view of the input. */
  bytes(): Buffer {
    const end = this.end();
    return this.buffer.subarray(this.at, (this.at = end));
  }

  /** Passes a field that the schema lacks. */
  skip(tag: number): void {
    const wireType = tag < 8 ? undefined : tag % 8;
    if (wireType === 0) this.varint();
    else if (wireType === 1) this.at += 8;
    else if (wireType === 2) this.at = this.end();
    else if (wireType === 5) this.at += 4;
    else throw malformed();
  }
}

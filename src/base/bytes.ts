/** Adds `source` to `target` in GF(2), in place. They have the same length. */
export function xorInto(target: Uint8Array, source: Uint8Array): void {
  const into = new DataView(target.buffer, target.byteOffset, target.length);
  const from = new DataView(source.buffer, source.byteOffset, source.length);
  let at = 0;
  for (; at + 4 <= target.length; at += 4) into.setInt32(at, into.getInt32(at, true) ^ from.getInt32(at, true), true);
  for (; at < target.length; at++) target[at] ^= source[at];
}

export function isAllZero(bytes: Uint8Array): boolean {
  return bytes.length === 0 || (bytes[0] === 0 && Buffer.compare(bytes.subarray(1), bytes.subarray(0, -1)) === 0);
}

/** Copies only if there are several. */
export function joinChunks(chunks: readonly Uint8Array[]): Uint8Array {
  return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
}

/** A view, not a copy. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return bytes instanceof Buffer ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

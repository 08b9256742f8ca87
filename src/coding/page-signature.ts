import { COLUMNS_AT, FACTORS_AT, kernel, memory, SCRATCH_AT } from "./wasm.js";

export const PAGE_SIGNATURE_BYTES = 16;

const VECTOR_BYTES = 16;
const STATE_BYTES = 256;
const CHUNK_BYTES = 16 * 1024;

/**
 * A GF(256)-linear digest: a code applied to the signatures of data pages gives the signatures of its check pages.
 *
 * Each of 16 byte lanes is divided by an irreducible polynomial of degree 16, so no two places in a page weigh the
 * same. A fixed pseudo-random matrix then mixes the 256 bytes that remain. The division runs from the end of the
 * page, so trailing zeros change nothing. It finds accidents, not forgeries.
 */
export function pageSignature(page: Uint8Array): Uint8Array {
  memory.fill(0, SCRATCH_AT, SCRATCH_AT + STATE_BYTES);
  for (let start = (Math.ceil(page.length / CHUNK_BYTES) - 1) * CHUNK_BYTES; start >= 0; start -= CHUNK_BYTES) {
    const chunk = page.subarray(start, start + CHUNK_BYTES);
    const length = (chunk.length + VECTOR_BYTES - 1) & -VECTOR_BYTES;
    memory.copyWithin(SCRATCH_AT + length, SCRATCH_AT, SCRATCH_AT + STATE_BYTES);
    memory.set(chunk, SCRATCH_AT);
    memory.fill(0, SCRATCH_AT + chunk.length, SCRATCH_AT + length);
    kernel.fold(SCRATCH_AT, length);
  }
  kernel.mix(SCRATCH_AT, STATE_BYTES, COLUMNS_AT, FACTORS_AT);
  return Buffer.from(memory.subarray(FACTORS_AT, FACTORS_AT + PAGE_SIGNATURE_BYTES));
}

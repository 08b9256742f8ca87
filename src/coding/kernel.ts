import assert from "node:assert/strict";
import { leaseBuffer } from "../base/buffers.js";
import { GF256 } from "./field.js";
import type { Matrix } from "./matrix.js";
import { FACTORS_AT, kernel, memory, SCRATCH_AT, SCRATCH_BYTES } from "./wasm.js";

const STEP_BYTES = 64;
const CHUNK_BYTES_MAX = 16 * 1024;

/** Multiplies a GF(256) matrix by pages of one length: one new page for each row, which the caller may recycle. */
export function combine(rows: Matrix, inputs: readonly Uint8Array[]): Uint8Array[] {
  const length = inputs[0].length;
  for (const input of inputs) assert(input.length === length, "pages of one block differ in length");
  const outputs = rows.map(() => {
    const lease = leaseBuffer(length);
    return lease.handOver(lease.bytes);
  });
  const chunkBytes = Math.min(CHUNK_BYTES_MAX, Math.floor(SCRATCH_BYTES / (inputs.length + 1)) & -STEP_BYTES);
  for (let start = 0; start < length; start += chunkBytes) {
    const bytes = Math.min(chunkBytes, length - start);
    const stride = (bytes + STEP_BYTES - 1) & -STEP_BYTES;
    const outputAt = SCRATCH_AT + inputs.length * stride;
    for (let i = 0; i < inputs.length; i++) {
      memory.set(bytes === length ? inputs[i] : inputs[i].subarray(start, start + bytes), SCRATCH_AT + i * stride);
    }
    const output = memory.subarray(outputAt, outputAt + bytes);
    for (let row = 0; row < rows.length; row++) {
      for (let i = 0; i < inputs.length; i++) memory[FACTORS_AT + i] = rows[row][i];
      kernel.dot(FACTORS_AT, inputs.length, SCRATCH_AT, stride, outputAt);
      outputs[row].set(output, start);
    }
  }
  return outputs;
}

/** What `combine` computes, a byte at a time. */
export function combinePlainly(rows: Matrix, inputs: readonly Uint8Array[]): Uint8Array[] {
  const byteAt = (row: readonly number[], at: number) =>
    inputs.reduce((total, input, i) => total ^ GF256.multiply(row[i], input[at]), 0);
  return rows.map((row) => Buffer.alloc(inputs[0].length).map((_, at) => byteAt(row, at)));
}

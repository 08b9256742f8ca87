// 4+2 encoding by the SIMD kernel, its plain twin, and ISA-L (needs a C compiler and libisal-dev).
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { recycle } from "../../dist/base/buffers.js";
import { parseCode } from "../../dist/coding/code.js";
import { combine, combinePlainly } from "../../dist/coding/kernel.js";
import { bytesFor } from "../support/data.js";
import { figure, KIB, median, printTable, secondsOf } from "./measure.js";

const PAGE_BYTES = 256 * KIB;
const pages = [0, 1, 2, 3].map((slot) => bytesFor(slot, PAGE_BYTES));
const rows = [4, 5].map((slot) => pages.map((_, dataSlot) => parseCode("4+2").coefficient(slot, dataSlot)));

async function ours(kernel, rounds) {
  // A write recycles its check pages too. New ones would measure the allocator.
  const encode = () => kernel(rows, pages).forEach(recycle);
  const seconds = await secondsOf(() => Array.from({ length: rounds }).forEach(encode));
  return (4 * PAGE_BYTES * rounds) / seconds;
}

const dir = mkdtempSync(join(tmpdir(), "strewn-bench-"));
execFileSync("cc", ["-O2", fileURLToPath(new URL("isal.c", import.meta.url)), "-lisal", "-o", join(dir, "isal")]);
const kernels = {
  "ISA-L": () => Number(execFileSync(join(dir, "isal"), [String(PAGE_BYTES), "10000"])),
  "WebAssembly SIMD, with its copies in and out": () => ours(combine, 2000),
  "plain twin": () => ours(combinePlainly, 50),
};
const rates = [];
for (const [name, rate] of Object.entries(kernels)) rates.push([name, median([await rate(), await rate(), await rate()])]);
rmSync(dir, { recursive: true });
printTable(
  ["Kernel", "GB/s of data", "Of ISA-L"],
  rates.map(([name, rate]) => [name, figure(rate / 1e9), figure(rate / rates[0][1])]),
);

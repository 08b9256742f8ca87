// A damaged log is replayed whole or reported. A frame whose checksum fits by chance yields only what encodes to that frame.
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { CommitLog, framesToReplay, newestFrames, soundFrames } from "../../../dist/storage/commit-log.js";
import { DamageError } from "../../../dist/storage/seal.js";

const SALT = Buffer.from("the salt");
const [SALT_AT, LENGTH_AT, ENTRIES_AT, ALIGN_BYTES] = [4, 18, 22, 4096];
const WORDS = [SALT, [0xff, 0xff, 0xff, 0xff], [0xff, 0xff, 0xff, 0xfe], [0x7f, 0xff, 0xff, 0xff], [0, 0, 0, 0]];

async function writeLog(dice, folder) {
  const change = () => [dice.pick(["", "key", "é"]), dice.oneIn(4) ? null : dice.bytes(dice.oneIn(10) ? 6000 : 20)];
  const frames = Array.from({ length: 1 + dice.below(3) }, (_, at) => ({ number: at + 1, changes: dice.some(3, change) }));
  const turnAfter = 1 + dice.below(4);
  const log = await CommitLog.start(folder, SALT);
  for (const { number, changes } of frames) {
    for (const [key, value] of changes) log.add(key, value);
    await log.write(number);
    if (number === turnAfter) log.turn();
  }
  await log.close();
  return frames;
}

async function damage(dice, folder, written) {
  const file = join(folder, dice.pick(["commits.0", "commits.0", "commits.1", "witness"]));
  const bytes = readFileSync(file);
  const at = dice.below(bytes.length / ALIGN_BYTES) * ALIGN_BYTES;
  if (dice.oneIn(4)) writeFileSync(file, dice.mutated(bytes, WORDS));
  else writeFileSync(file, (dice.mutated(bytes.subarray(at, at + 60), WORDS).copy(bytes, at), bytes));
  for (const frame of await newestFrames(folder)) assert.deepEqual(frame, written[frame.number - 1]);
  const replayed = await framesToReplay(folder, SALT, 0).catch((error) => assert.ok(error instanceof DamageError, error));
  if (replayed) assert.deepEqual(replayed, written);
  return Boolean(replayed);
}

function encoded([key, value]) {
  const head = Buffer.alloc(6);
  head.writeUInt16BE(Buffer.byteLength(key));
  head.writeInt32BE(value ? value.length : -1, 2);
  return Buffer.concat([head, Buffer.from(key), value ?? Buffer.alloc(0)]);
}

async function forge(dice, folder) {
  const file = join(folder, "commits.0");
  const bytes = readFileSync(file);
  const entries = dice.mutated(bytes.subarray(ENTRIES_AT, bytes.readUInt32BE(LENGTH_AT)), WORDS);
  const frame = Buffer.concat([bytes.subarray(0, ENTRIES_AT), entries]);
  frame.writeUInt32BE(frame.length, LENGTH_AT);
  frame.writeUInt32BE(crc32(frame.subarray(SALT_AT)));
  writeFileSync(file, frame);
  const found = (await soundFrames(folder, SALT, 0)).find(({ number }) => number === 1);
  if (found) assert.deepEqual(Buffer.concat(found.changes.map(encoded)), entries);
  return Boolean(found);
}

export default async function (dice) {
  const folder = mkdtempSync(join(process.env.STREWN_TEST_DIR ?? tmpdir(), "strewn-fuzz-"));
  try {
    const written = await writeLog(dice, folder);
    return await (dice.oneIn(2) ? damage(dice, folder, written) : forge(dice, folder));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

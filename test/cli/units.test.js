import assert from "node:assert/strict";
import { test } from "node:test";
import { printable } from "../../dist/cli/view/output.js";
import { formatDuration, formatSize, parseDuration, parseExactDuration, parseSize } from "../../dist/cli/units.js";

test("sizes are taken as people type them", () => {
  const sizes = {
    0: 0,
    4096: 4096,
    "512 bytes": 512,
    "16k": 16_384,
    "4MiB": 4 << 20,
    " 4 mib ": 4 << 20,
    "4Mi": 4 << 20,
    "4 mb": 4e6,
    "4\u00a0MB": 4e6,
    "1.5GB": 1.5e9,
    ".5G": 2 ** 29,
    "1TiB": 2 ** 40,
    "1_000": 1000,
    "1,048,576": 1 << 20,
  };
  for (const [text, bytes] of Object.entries(sizes)) assert.equal(parseSize(text), bytes, text);
  for (const text of ["", "MiB", "-1", "1.5", "1,5GB", "1,500 MB", "4 miles", "0x10", "1e3", "9999PiB"])
    assert.throws(() => parseSize(text), /Write a size/, text);
});

test("durations are taken as people type them, and need their unit", () => {
  const durations = { 0: 0, "500ms": 500, "90s": 90_000, "10 min": 600_000, "1.5 Hours": 5.4e6, "1h30m": 5.4e6, "1d 2h": 93.6e6 };
  for (const [text, ms] of Object.entries(durations)) assert.equal(parseDuration(text), ms, text);
  for (const text of ["", "10", "s", "-5s", "1h30", "1,5h", "1 month", "1.2.3s"])
    assert.throws(() => parseDuration(text), /Write a duration/, text);
});

test("a duration that may be months is refused", () => {
  for (const text of ["1M", "6 M", "1.5M", "1M15d", "1m 2w", "1M 12h"])
    assert.throws(() => parseDuration(text), /months or minutes. Write 30d for a month, or 1min/, text);
  const clear = { "1m": 60_000, "1MIN": 60_000, "1H30M": 5.4e6, "1M30S": 90_000, "5MS": 5, "7D": 604.8e6, "0M": 0, "0s": 0 };
  for (const [text, ms] of Object.entries(clear)) assert.equal(parseDuration(text), ms, text);
  for (const text of ["1mo", "1y", "0x10s", "1e3s", "Infinity", `${"9".repeat(400)}d`, "99999999999d"])
    assert.throws(() => parseDuration(text), /Write a duration/, text);
});

test("only zero is read as zero, and a point is not dropped from a count of bytes", () => {
  for (const text of ["0.4ms", "0.0001s"]) assert.throws(() => parseDuration(text), /less than 1ms/, text);
  for (const text of ["0.0001k", "0.0000001MB"]) assert.throws(() => parseSize(text), /less than 1 byte/, text);
  for (const text of ["4.000", "500.000 bytes"]) assert.throws(() => parseSize(text), /Write a size/, text);
  assert.deepEqual(["0.0k", "4096.0", "4.000k", "4Tb"].map(parseSize), [0, 4096, 4096, 4e12]);
});

test("figures are printed short, in a form that can be typed back", () => {
  const sizes = [0, 1023, 1024, 1536, (1 << 20) - 1, 123_456_789, 2 ** 40].map(formatSize);
  assert.deepEqual(sizes, ["0 B", "1023 B", "1 KiB", "1.5 KiB", "1 MiB", "118 MiB", "1 TiB"]);
  const durations = [0.4567, 250, 999.9, 1500, 59_999, 90_000, 3_601_000, 604_800_000].map(formatDuration);
  assert.deepEqual(durations, ["0.457ms", "250ms", "1s", "1.5s", "1m", "1m 30s", "1h", "7d"]);
  sizes.forEach(parseSize);
  assert.equal(parseExactDuration(durations[0]), 0.457);
  durations.slice(1).forEach(parseDuration);
});

test("printable text has no controls, and JSON survives it", () => {
  const text = "é猫🙂\x1b[2J\r\n\0\x7f\x9b\u202e";
  assert.equal(printable(text), "é猫🙂\\u001b[2J\\u000d\\u000a\\u0000\\u007f\\u009b\\u202e");
  assert.equal(JSON.parse(printable(JSON.stringify(text))), text);
});

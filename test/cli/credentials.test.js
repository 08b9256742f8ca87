import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { credentialsOf } from "../../dist/cli/credentials.js";
import { scratch } from "./support.js";

const TOKEN = "s3cr3t-T0ken=";
const utf16 = (text) => Buffer.from(text, "utf16le");

test("a token file is read as editors and Windows save it", (t) => {
  const files = {
    bare: TOKEN,
    newline: `${TOKEN}\n`,
    "cmd echo": `${TOKEN} \r\n`,
    "blank lines": `\n\t${TOKEN}\n\n`,
    "ctrl-z": `${TOKEN}\r\n\x1a`,
    "utf-8 mark": `\ufeff${TOKEN}\r\n`,
    powershell: utf16(`\ufeff${TOKEN}\r\n`),
    "utf-16 without a mark": utf16(TOKEN),
    "big-endian": utf16(`\ufeff${TOKEN}\r\n`).swap16(),
  };
  const dir = scratch(t, files);
  for (const name of Object.keys(files)) assert.equal(credentialsOf({ tokenFile: join(dir, name) }).token, TOKEN, name);
});

test("a file that is no token or certificate is refused, and never shown", (t) => {
  const dir = scratch(t, { empty: "\ufeff\r\n", two: `# ours\n${TOKEN}\n` });
  const refused = (flags, pattern) =>
    assert.throws(
      () => credentialsOf(flags),
      ({ code, message }) => code === "INVALID_ARGUMENT" && pattern.test(message) && !message.includes(TOKEN),
    );
  refused({ tokenFile: join(dir, "empty") }, /is empty/);
  refused({ tokenFile: join(dir, "two") }, /more than one word/);
  refused({ tokenFile: join(dir, "absent") }, /cannot read --token-file/);
  refused({ tlsCa: join(dir, "two") }, /not in PEM/);
  refused({ tlsCert: join(dir, "two") }, /give both/);
});

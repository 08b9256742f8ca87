import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { cliFacts } from "../compatibility/interface/kinds/cli.js";
import { launch, ROOT, succeeds } from "./support.js";

const page = readFileSync(join(ROOT, "docs/flags.md"), "utf8");

test("docs/flags.md is what the program gives", async () => {
  const { stdout } = await succeeds(launch(process.execPath, [join(ROOT, "scripts/flags.js"), "--print"]));
  assert.ok(page === stdout, 'docs/flags.md is stale; build, and run "node scripts/flags.js"');
});

test("docs/flags.md has each flag and variable of the real entry point, under its command", async () => {
  const sections = new Map(page.split(/^#+ /m).map((text) => [text.split("\n")[0], text]));
  const flags = (await cliFacts(ROOT)).flatMap((fact) => {
    const match = /^cli (strewn [a-z -]+?) (--[\w-]+) (?:is also (STREWN_\w+))?/.exec(fact);
    return match ? [match.slice(1)] : [];
  });
  assert.ok(flags.length > 100);
  for (const [command, flag, variable = ""] of flags) {
    const own = sections.get(command) ?? "";
    const text = own.includes("(#connection-flags)") ? own + sections.get("Connection flags") : own;
    assert.match(text, new RegExp(`^\\| \`(-\\w, )?${flag}[ \`].*${variable}`, "m"), `${command} ${flag}`);
  }
});

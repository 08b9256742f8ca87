// Node turns bytes that are not UTF-8 into U+FFFD, so two different keys or paths could reach a command as one.

import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { invalid } from "../base/errors.js";
import { quoteBytes } from "../base/text.js";

const CURE = "convert it (iconv and convmv can), and use a UTF-8 locale";

/** Throws if an argument or one of Strewn's variables was not UTF-8. Only Linux can tell that from a real U+FFFD. */
export function checkProcessText(): void {
  const args = process.argv.slice(2);
  if (args.some(mayBeReplaced)) {
    const wrong = rawStrings("cmdline")
      .slice(-args.length)
      .find((bytes) => !isUtf8(bytes));
    if (wrong) throw invalid(`the argument ${quoteBytes(wrong)} is not UTF-8; ${CURE}`);
  }
  for (const [name, value = ""] of Object.entries(process.env)) {
    if (!name.startsWith("STREWN_") || !mayBeReplaced(value)) continue;
    // The value may be a secret, so it is not shown.
    const isWrong = rawStrings("environ").some((bytes) => String(bytes).startsWith(`${name}=`) && !isUtf8(bytes));
    if (isWrong) throw invalid(`${name} is not UTF-8; ${CURE}`);
  }
}

function mayBeReplaced(text: string): boolean {
  return text.includes("\ufffd");
}

function rawStrings(file: "cmdline" | "environ"): Buffer[] {
  try {
    const strings = readFileSync(`/proc/self/${file}`, "latin1").split("\0").slice(0, -1);
    return strings.map((text) => Buffer.from(text, "latin1"));
  } catch {
    return [];
  }
}

import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

export const BROWSER = process.env.STREWN_CHROMIUM ?? "chromium";

const QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"];

export function launchBrowser() {
  const executablePath = execFileSync("sh", ["-c", 'command -v "$0"', BROWSER], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath, args: QUIET });
}

// What the commands that keep data can promise on each system.

import { StrewnError } from "../base/errors.js";

const COMMANDS_THAT_KEEP_DATA = ["serve", "node", "coordinator", "dev", "demo"];

/** Throws if the command cannot run here. Windows cannot sync a folder, and has no O_DSYNC. */
export function checkPlatform(command: string): void {
  if (process.platform !== "win32" || !COMMANDS_THAT_KEEP_DATA.includes(command)) return;
  throw new StrewnError(
    "REFUSED",
    `"strewn ${command}" does not run on Windows, where it cannot make a write durable; run it in WSL 2 or Docker. ` +
      "The client commands work here",
  );
}

/**
 * What a server that keeps data must say at its start, if anything. macOS flushes a drive's cache only on F_FULLFSYNC.
 * Node's own syncs use that, but writes with O_DSYNC do not, nor does LevelDB 1.20, which syncs in threads of its own.
 */
export function durabilityWarning(): string | undefined {
  if (process.platform !== "darwin") return undefined;
  return "on macOS Strewn cannot flush the drive's cache, so a power cut or a system crash can lose acknowledged writes; keep data that matters on Linux";
}

import { copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { basename, join } from "node:path";
import { messageOf } from "../base/errors.js";

/** Node unloads a worker's addons as it ends, under the feet of any thread that they have started. It lacks this constant. */
const RTLD_NODELETE = process.platform === "darwin" ? 0x80 : 0x1000;

/**
 * Gives the native addons that `load` brings in global state of their own. The system loads each file only once, so they are
 * loaded from temporary copies. Where that fails, as on a noexec mount, the process's shared one is used, and `flaw` says why.
 * For a worker thread, which has its own `process`, and may block.
 */
export async function withPrivateAddons<T>(load: () => Promise<T>): Promise<{ loaded: T; flaw: string | undefined }> {
  const dlopen = process.dlopen.bind(process);
  let flaw: string | undefined;
  process.dlopen = (module, path) => {
    try {
      withCopy(path, (copy) => dlopen(module, copy, constants.dlopen.RTLD_LAZY | RTLD_NODELETE));
    } catch (error) {
      flaw = messageOf(error);
      dlopen(module, path);
    }
  };
  try {
    return { loaded: await load(), flaw };
  } finally {
    process.dlopen = dlopen;
  }
}

function withCopy(path: string, use: (copy: string) => void): void {
  const folder = mkdtempSync(join(tmpdir(), "strewn-"));
  try {
    const copy = join(folder, basename(path));
    copyFileSync(path, copy);
    use(copy);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
